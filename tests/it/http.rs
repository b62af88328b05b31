//! The HTTP API, over a bare socket.

use std::{
    io::{Read, Write},
    net::TcpStream,
    path::Path,
    sync::Arc,
};

use dynamotest::TestCluster;
use hyper::HeaderMap;
use mydynamo::{
    Cluster, Config,
    unstable::{PAGE_POLICY, Ports, SHARED_FILES, check_same_site, protect_response},
};
use serde_json::{Value, json};
use tokio_rustls::rustls::{
    ClientConfig, ClientConnection, RootCertStore, StreamOwned,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};

use crate::{MIB, shell::Shell};

pub struct Reply {
    pub status: u16,
    pub head: String,
    pub body: Vec<u8>,
}

impl Reply {
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }

    fn error(&self) -> (u16, String) {
        (self.status, self.json()["error"].as_str().unwrap().into())
    }
}

/// `request` is a method and a path, and then any headers, each on a line of its own.
pub fn send(address: &str, request: &str, body: &[u8]) -> Reply {
    send_on(TcpStream::connect(address).unwrap(), address, request, body)
}

fn send_on(mut socket: impl Read + Write, address: &str, request: &str, body: &[u8]) -> Reply {
    let (line, headers) = request.split_once('\n').unwrap_or((request, "Accept: */*"));
    let host = if headers.contains("Host:") { String::new() } else { format!("Host: {address}\n") };
    let head = format!(
        "{line} HTTP/1.1\n{host}{headers}\nContent-Length: {}\nConnection: close\n\n",
        body.len()
    );
    socket.write_all(&[head.replace('\n', "\r\n").as_bytes(), body].concat()).unwrap();
    let mut reply = Vec::new();
    socket.read_to_end(&mut reply).unwrap();
    let body = reply.split_off(reply.windows(4).position(|four| four == b"\r\n\r\n").unwrap() + 4);
    let head = String::from_utf8(reply).unwrap();
    Reply { status: head[9..12].parse().unwrap(), head, body }
}

/// Shows the certificate `NAME.pem` of the folder `certs`.
fn connect_with_tls(address: &str, certs: &Path, name: &str) -> impl Read + Write + use<> {
    let certificate =
        |name: &str| CertificateDer::from_pem_file(certs.join(format!("{name}.pem"))).unwrap();
    let key = PrivateKeyDer::from_pem_file(certs.join(format!("{name}.key"))).unwrap();
    let mut roots = RootCertStore::empty();
    roots.add(certificate("ca")).unwrap();
    #[allow(deprecated, reason = "it is the provider that the node uses")]
    let provider = Arc::new(tokio_rustls::rustls::crypto::ring::default_provider());
    let config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_client_auth_cert(vec![certificate(name)], key);
    let socket = TcpStream::connect(address).unwrap();
    let server = socket.peer_addr().unwrap().ip().into();
    StreamOwned::new(ClientConnection::new(Arc::new(config.unwrap()), server).unwrap(), socket)
}

#[tokio::test]
async fn a_conflict_is_made_and_resolved() {
    let cluster = TestCluster::start(2, 1, 1).await;
    let at = |node, request: &str, body: &str| {
        send(cluster.node(node).address(), request, body.as_bytes())
    };
    assert_eq!(at(0, "GET /kv/k", "").status, 404);
    assert_eq!(
        at(0, "GET /kv/k?format=json", "").json(),
        json!({"context": "", "entries": [], "acks": 1, "required": 1})
    );
    assert_eq!(at(0, "PUT /kv/k", "a").json(), json!({"context": "0:1", "acks": 1, "required": 1}));
    at(1, "PUT /kv/k", "b");
    at(1, "POST /gossip", "");

    let siblings = at(0, "GET /kv/k", "");
    assert!(siblings.status == 300 && siblings.head.contains("X-Dynamo-Context: 0:1,1:1\r\n"));
    assert_eq!(siblings.json()["entries"][1], json!({"context": "1:1", "value_base64": "Yg=="}));
    at(0, "PUT /kv/k?w=all\nX-Dynamo-Context: 0:1,1:1", "c");
    assert_eq!(at(1, "GET /kv/k", "").body, b"c");
    at(1, "DELETE /kv/k\nX-Dynamo-Context: 0:2,1:1", "");
    assert_eq!(at(1, "GET /local/k", "").json()["context"], "0:2,1:2");
    assert_eq!(at(0, "GET /kv/k?r=2", "").status, 404);
}

#[tokio::test]
async fn a_client_that_half_closes_gets_its_reply() {
    let cluster = TestCluster::start(3, 3, 3).await;
    for turn in 0..20 {
        let mut socket = TcpStream::connect(cluster.node(0).address()).unwrap();
        let request = format!("PUT /kv/k{turn} HTTP/1.1\r\nContent-Length: 1\r\n\r\nv");
        socket.write_all(request.as_bytes()).unwrap();
        socket.shutdown(std::net::Shutdown::Write).unwrap();
        let mut reply = String::new();
        socket.read_to_string(&mut reply).unwrap();
        assert!(reply.starts_with("HTTP/1.1 200"), "{reply:?}");
    }
}

#[tokio::test]
async fn keys_are_percent_encoded_and_paged() {
    let cluster = TestCluster::start(1, 1, 1).await;
    let at = |request: &str| send(cluster.node(0).address(), request, b"v");
    at("PUT /kv/a%2Fb/%C3%A9+%20");
    at("PUT /kv/z");
    cluster.assert_get(0, "a/b/é+ ", &["v"]).await;
    assert_eq!(at("GET /keys?limit=1").json(), json!({"keys": ["a/b/é+ "], "next": "a/b/é+ "}));
    assert_eq!(at("GET /keys?prefix=&after=b&limit=").json()["keys"], json!(["z"]));
}

#[tokio::test]
async fn errors_have_their_status_and_code() {
    let cluster = TestCluster::start(2, 1, 1).await;
    let at = |request: &str, size| send(cluster.node(0).address(), request, &vec![0; size]);
    assert_eq!(at("PUT /kv/k", 4 * MIB).status, 200);
    assert_eq!(at("PUT /kv/k", 1).error(), (409, "stale".into()));
    assert_eq!(at("PUT /kv/big", 4 * MIB + 1).error(), (413, "too_large".into()));
    for request in [
        "PUT /kv/",
        "GET /kv/%ff",
        "PUT /kv/x\nX-Dynamo-Context: 0:x",
        "GET /kv/k?r=3",
        "GET /kv/k?rr=1",
        "POST /crash",
        "POST /crash?seconds=-1",
    ] {
        assert_eq!(at(request, 0).error(), (400, "invalid".into()), "{request}");
    }
    at("POST /crash?seconds=18446744073709551615", 0);
    assert_eq!(at("GET /kv/k", 0).error(), (503, "crashed".into()));
    let status = at("GET /status", 0).json();
    assert_eq!(
        [&status["crashed"], &status["keys"], &status["pending"]],
        [&json!(true), &json!(1), &json!(1)]
    );
    at("POST /recover", 0);
    assert_eq!(at("GET /kv/k", 0).body.len(), 4 * MIB);
}

#[tokio::test]
async fn another_web_site_cannot_drive_a_node() {
    let cluster = TestCluster::start(1, 1, 1).await;
    let address = cluster.node(0).address();
    let foreign = [
        "Origin: http://other.example",
        "Origin: null",
        "Sec-Fetch-Site: cross-site",
        "Host: other.example\nOrigin: http://other.example",
    ];
    for headers in foreign {
        assert_eq!(
            send(address, &format!("POST /crash?seconds=60\n{headers}"), b"").status,
            403,
            "{headers}"
        );
    }
    assert_eq!(
        send(address, &format!("PUT /kv/k\nOrigin: http://{address}"), b"<script>").status,
        200
    );
    assert!(send(address, "GET /kv/k", b"").head.contains("application/octet-stream"));
}

#[tokio::test]
async fn a_preference_list_decides_where_copies_go() {
    let cluster = TestCluster::start(3, 1, 1).await;
    let at = |request: &str, body: &str| send(cluster.node(0).address(), request, body.as_bytes());
    let peer =
        |node: usize| json!({"id": node.to_string(), "address": cluster.node(node).address()});
    let list = json!([peer(0), peer(2)]);
    assert_eq!(at("PUT /preference_list", &list.to_string()).json(), json!({}));
    for body in ["", "{}", r#"[{"id": "1"}]"#, r#"[{"id": "1", "address": "nowhere"}]"#] {
        assert_eq!(at("PUT /preference_list", body).error(), (400, "invalid".into()), "{body}");
    }
    assert_eq!(at("GET /status", "").json()["preference_list"], list);
    at("PUT /kv/k", "v");
    at("POST /gossip", "");
    cluster.assert_get(2, "k", &["v"]).await;
    cluster.assert_get(1, "k", &[]).await;
}

#[tokio::test]
async fn with_tls_only_an_admin_sets_the_preference_list() {
    let ports = Ports::reserve(1).unwrap();
    let ini = format!("nodes=127.0.0.1:{}\nr=1\nw=1\ntls_dir=certs", ports.first());
    let shell = Shell::at(&ini.parse().unwrap());
    shell.expect("certs", 0, "made");
    let config = Config::load(shell.0.path().join("config.ini")).unwrap();
    let cluster = Cluster::start(config).await.unwrap();
    let put_as = |name: &str| {
        let address = cluster.node(0).address();
        let socket = connect_with_tls(address, &shell.0.path().join("certs"), name);
        send_on(socket, address, "PUT /preference_list", b"[]").json()
    };
    assert_eq!(put_as("client")["error"], "forbidden");
    assert_eq!(put_as("admin"), json!({}));
}

#[tokio::test]
async fn another_page_can_have_the_dashboards_guard_and_its_drawing_of_a_version() {
    let is_taken = |name: &'static str, value: &str| {
        let mut headers = HeaderMap::new();
        headers.insert("host", "127.0.0.1:9".parse().unwrap());
        headers.insert(name, value.parse().unwrap());
        check_same_site(&headers, "/step", "lab.example:9").is_ok()
    };
    assert!(is_taken("origin", "http://127.0.0.1:9") && is_taken("host", "lab.example:9"));
    assert!(!is_taken("origin", "http://127.0.0.1:10") && !is_taken("host", "other.example:9"));
    assert!(!is_taken("sec-fetch-site", "same-site"));
    let mut headers = HeaderMap::new();
    protect_response(&mut headers);
    assert_eq!(headers["content-security-policy"], "sandbox");

    let cluster = TestCluster::start(1, 1, 1).await;
    for (name, text) in SHARED_FILES {
        let reply = send(cluster.node(0).address(), &format!("GET /dashboard/{name}"), b"");
        assert!(reply.body == text.as_bytes() && reply.head.contains(PAGE_POLICY), "{name}");
        assert!(!text.lines().any(|line| line.starts_with("import")), "{name}");
    }
}
