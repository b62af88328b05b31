//! Listed nodes, TLS, what a node refuses beyond loopback, and its metrics.

use std::{fs, os::unix::fs::PermissionsExt, path::Path};

use dynamotest::TestCluster;
use mydynamo::{Client, Cluster, Config, Error, Peer, unstable::Ports};
use rcgen::{CertificateParams, DnType, Issuer, KeyPair, date_time_ymd};

use crate::{clock, http::send, shell::Shell};

/// Signs `expired.pem` with the cluster's own CA.
fn make_expired(folder: &Path) {
    let mut ca = CertificateParams::default();
    ca.distinguished_name.push(DnType::CommonName, "mydynamo CA");
    let issuer = Issuer::new(
        ca,
        KeyPair::from_pem(&fs::read_to_string(folder.join("ca.key")).unwrap()).unwrap(),
    );
    for (name, last_year) in [("expired", 2001), ("unexpired", 3001)] {
        let (mut params, key) = (CertificateParams::default(), KeyPair::generate().unwrap());
        params.not_after = date_time_ymd(last_year, 1, 1);
        fs::write(
            folder.join(format!("{name}.pem")),
            params.signed_by(&key, &issuer).unwrap().pem(),
        )
        .unwrap();
        fs::write(folder.join(format!("{name}.key")), key.serialize_pem()).unwrap();
    }
}

#[tokio::test]
async fn tls_lets_in_only_the_clusters_own_certificates_each_in_its_role() {
    let ports = Ports::reserve(2).unwrap();
    let ini = format!(
        "nodes=localhost:{}, 127.0.0.1:{}\nr=2\nw=2\ntls_dir=certs",
        ports.first(),
        ports.first() + 1
    );
    let shell = Shell::at(&ini.parse().unwrap());
    let (certs, foreign) = (shell.0.path().join("certs"), shell.0.path().join("foreign"));
    shell.expect("serve", 3, "`dynamo certs` makes");
    shell.expect("certs", 0, "made");
    shell.expect("certs --add new=[::1]:9", 0, "kept");
    fs::remove_file(certs.join("node-new.pem")).unwrap();
    shell.expect("certs", 0, "--add new=HOST:PORT");
    shell.expect("certs --out foreign", 0, "made");
    for key in ["ca.key", "node-0.key", "node-new.key", "client.key"] {
        assert_eq!(fs::metadata(certs.join(key)).unwrap().permissions().mode() & 0o777, 0o600);
    }
    let cluster =
        Cluster::start(Config::load(shell.0.path().join("config.ini")).unwrap()).await.unwrap();
    shell.expect("put k v", 0, "copies: 2 of 2");

    let plain = Client::new(cluster.node(1).address()).unwrap();
    make_expired(&certs);
    fs::copy(certs.join("ca.pem"), foreign.join("ca.pem")).unwrap();
    assert!(plain.with_tls(&certs, "unexpired").unwrap().get("k").await.is_ok());
    for stranger in [
        plain.clone(),
        plain.with_tls(&certs, "expired").unwrap(),
        plain.with_tls(&foreign, "admin").unwrap(),
    ] {
        assert!(matches!(stranger.get("k").await, Err(Error::Unreachable(_))));
    }
    assert_eq!(send(plain.address(), "GET /kv/k", b"").status, 403);

    let (client, admin) =
        (plain.with_tls(&certs, "client").unwrap(), plain.with_tls(&certs, "admin").unwrap());
    assert_eq!(client.get("k").await.unwrap().entries[0].value, "v");
    for refused in [
        client.leave().await,
        client.remove("0").await,
        client.send_preference_list(&[]).await,
        client.compact().await,
    ] {
        assert!(matches!(refused, Err(Error::Forbidden(_))), "{refused:?}");
    }
    admin.compact().await.unwrap();
    admin.send_preference_list(&[Peer::new("0", cluster.node(0).address())]).await.unwrap();
    assert!(matches!(mydynamo::unstable::greet_as_a_peer(&admin).await, Err(Error::Forbidden(_))));
    mydynamo::unstable::greet_as_a_peer(&plain.with_tls(&certs, "node-0").unwrap()).await.unwrap();
}

#[tokio::test]
async fn beyond_loopback_plaintext_must_be_asked_for() {
    // The refusal comes before the port is opened.
    let error = Cluster::start(Config::new(1, 1, 1).unwrap().with("host", "0.0.0.0").unwrap())
        .await
        .unwrap_err();
    assert!(
        matches!(&error, Error::Config(cure) if cure.contains("allow_plaintext=yes")),
        "{error}"
    );
    let test = TestCluster::with(1, 1, 1, &[("allow_crash", "no")]).await;
    assert!(matches!(test.node(0).crash(1).await, Err(Error::Forbidden(_))));
}

#[tokio::test]
async fn metrics_count_requests_errors_and_hints_also_during_a_crash() {
    let test = TestCluster::start(2, 1, 1).await;
    test.put(0, "k", "secret").await;
    test.node(0).put("k", &clock(""), "v").await.unwrap_err();
    test.get(0, "k").await;
    test.crash(0).await;
    let text = String::from_utf8(send(test.node(0).address(), "GET /metrics", b"").body).unwrap();
    for line in [
        r#"dynamo_requests_total{operation="put"} 2"#,
        r#"dynamo_errors_total{code="stale",operation="put"} 1"#,
        r#"dynamo_request_duration_seconds_count{operation="get"} 1"#,
        r#"dynamo_siblings_bucket{le="1"} 1"#,
        "dynamo_pending_versions 1",
        "dynamo_crashed 1",
    ] {
        assert!(text.lines().any(|found| found == line), "{line}\n{text}");
    }
}
