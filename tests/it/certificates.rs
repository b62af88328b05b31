//! `dynamo certs` with a company's CA, the names that give roles, and renewal.

use std::{
    fs,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use mydynamo::{Error, unstable::Ports};
use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, KeyPair};

use crate::{
    address, client,
    shell::{Shell, stop},
};

const DAY: u64 = 24 * 3600;

fn with_tls(ports: &Ports, more: &str) -> Shell {
    let nodes = [ports.first(), ports.first() + 1].map(address).join(",");
    Shell::with(&format!("nodes={nodes}\nr=2\nw=2\ntls_dir=certs\n{more}"))
}

fn put_company_files(shell: &Shell, is_ca: IsCa, days: u64) {
    let (mut params, key) = (CertificateParams::default(), KeyPair::generate().unwrap());
    params.not_after = (SystemTime::now() + Duration::from_secs(days * DAY)).into();
    params.distinguished_name.push(DnType::OrganizationName, "Example Ltd");
    params.distinguished_name.push(DnType::CommonName, "Example Root");
    // The same attribute twice, as in an Active Directory's name.
    params.distinguished_name.push(DnType::CustomDnType(vec![2, 5, 4, 10]), "Example Group");
    params.is_ca = is_ca;
    fs::create_dir_all(shell.path("certs")).unwrap();
    fs::write(shell.path("certs/ca.pem"), params.self_signed(&key).unwrap().pem()).unwrap();
    fs::write(shell.path("certs/ca.key"), key.serialize_pem()).unwrap();
}

#[tokio::test]
async fn a_companys_ca_signs_and_only_the_named_of_its_certificates_are_clients() {
    let ports = Ports::reserve(2).unwrap();
    let shell = with_tls(&ports, "client_names=shop\nextra_names=dynamo.svc");
    put_company_files(&shell, IsCa::NoCa, 3650);
    shell.expect("certs", 3, "is not the certificate of a CA");
    put_company_files(&shell, IsCa::Ca(BasicConstraints::Unconstrained), 3650);
    shell.expect("certs --client shop --client payroll", 0, "made certs/client-shop.pem");
    let node = fs::read(shell.path("certs/node-0.pem")).unwrap();
    let (_, node) = x509_parser::pem::parse_x509_pem(&node).unwrap();
    assert!(node.contents.windows(10).any(|name| name == b"dynamo.svc"));

    let _running = shell.serve("").await;
    shell.expect("put k v", 0, "copies: 2 of 2");
    let get_as = async |name| {
        client(ports.first()).with_tls(shell.path("certs"), name).unwrap().get("k").await
    };
    assert!(get_as("client-shop").await.is_ok());
    for stranger in ["client-payroll", "client"] {
        assert!(matches!(get_as(stranger).await, Err(Error::Forbidden(_))), "{stranger}");
    }
    fs::write(shell.path("certs/ca.key"), KeyPair::generate().unwrap().serialize_pem()).unwrap();
    shell.expect("certs", 3, "has no certificate for the key in ca.key");
}

#[tokio::test]
async fn an_expiry_is_warned_of_and_the_advice_renews_node_by_node() {
    let ports = Ports::reserve(2).unwrap();
    let shell = with_tls(&ports, "");
    shell.expect("certs --days 10 --add extra=extra.example:1", 0, "made");
    let (first, second) = tokio::join!(shell.serve("--node 0"), shell.serve("--node 1"));
    let expiry = || shell.json("status --node 0")["certificate_expires"].as_u64().unwrap();
    let before = expiry();
    shell.expect("status", 0, "its certificate expires in 9 days");
    let log = stop(first).await;
    let advice = log.split('`').nth(1).unwrap();
    shell.run(advice, 0, "made certs/node-extra.pem").await;

    let _first = shell.serve("--node 0").await;
    shell.expect("put k v", 0, "copies: 2 of 2");
    stop(second).await;
    let second = shell.serve("--node 1").await;
    assert!(expiry() > before + 700 * DAY);
    assert!(!(shell.expect("status", 0, "") + &second.output()).contains("expires"));
    assert!(!shell.expect("certs", 0, "kept").contains("made"));
    fs::write(shell.path("certs/client.key"), "junk").unwrap();
    shell.expect("certs", 3, "If it is damaged, delete it");
    shell.run("rm certs/client.key && dynamo certs", 0, "made certs/client.pem").await;
}

#[tokio::test]
async fn a_new_ca_signs_no_key_of_the_old_one_and_a_renewal_keeps_them() {
    let ports = Ports::reserve(2).unwrap();
    let shell = with_tls(&ports, "");
    shell.expect("certs --client shop --add extra=extra.example:1", 0, "made");
    let keys = || {
        ["node-0", "node-1", "node-extra", "admin", "client", "client-shop"]
            .map(|name| fs::read(shell.path(&format!("certs/{name}.key"))).unwrap())
    };
    let leaked = keys();
    shell.expect("certs --renew", 0, "made");
    assert_eq!(keys(), leaked);

    shell
        .run("cp -R certs leaked && rm certs/ca.pem && dynamo certs", 3, "delete ca.key too")
        .await;
    shell.run("rm certs/ca.key && dynamo certs", 0, "was not certified by this CA").await;
    assert!(keys().iter().all(|key| !leaked.contains(key)));
    let _running = shell.serve("").await;
    shell.expect("put k v", 0, "copies: 2 of 2");
    shell.run("cp certs/ca.pem leaked && dynamo get k --tls-dir leaked", 1, "").await;
}

#[tokio::test]
async fn a_certificate_expires_with_its_ca() {
    let ports = Ports::reserve(2).unwrap();
    let shell = with_tls(&ports, "");
    put_company_files(&shell, IsCa::Ca(BasicConstraints::Unconstrained), 10);
    shell.expect("certs", 0, "made");
    let running = shell.serve("").await;
    assert!(running.output().contains("make a new CA"), "{}", running.output());
    shell.expect("status", 0, "its certificate expires in 9 days");
    let in_ten_days = UNIX_EPOCH.elapsed().unwrap().as_secs() + 10 * DAY;
    assert!(shell.json("status --node 0")["certificate_expires"].as_u64().unwrap() <= in_ten_days);
}

#[tokio::test]
async fn a_client_may_dump_and_only_an_admin_may_load() {
    let ports = Ports::reserve(2).unwrap();
    let shell = with_tls(&ports, "");
    shell.expect("certs", 0, "made");
    let _running = shell.serve("").await;
    shell.run("dynamo put k v && dynamo dump all && dynamo load all", 0, "loaded 1 keys").await;
    shell.run("rm certs/admin.* && dynamo dump all", 0, "dumped 1 keys").await;
    shell.expect("load all", 1, "admin");
}
