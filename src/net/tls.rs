//! Mutual TLS. Every caller shows a certificate of the cluster's CA, which also gives its role.

use std::{fmt::Display, io, path::Path, sync::Arc};

use tokio::net::TcpStream;
use tokio_rustls::{
    TlsAcceptor, TlsConnector,
    rustls::{
        ClientConfig, RootCertStore, ServerConfig,
        client::verify_server_name,
        crypto::{CryptoProvider, ring},
        pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime, pem::PemObject},
        server::{ParsedCertificate, WebPkiClientVerifier},
    },
};

use super::Socket;
use crate::{Error, Result, address, rpc::Role};

/// The first byte of a TLS connection.
pub const HANDSHAKE: u8 = 0x16;
pub const CA_FILE: &str = "ca.pem";

impl Role {
    /// The alternative name that a certificate needs for this role. No real host can have it.
    pub fn certificate_name(self) -> &'static str {
        match self {
            Role::Node => "node.mydynamo.invalid",
            Role::Admin => "admin.mydynamo.invalid",
            Role::Client => "client.mydynamo.invalid",
        }
    }
}

/// The CA to trust, and one certificate with its key.
pub struct Identity {
    roots: Arc<RootCertStore>,
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
    /// For messages.
    certificate_file: String,
}

impl Identity {
    /// Reads `ca.pem`, `NAME.pem` and `NAME.key` from a folder.
    pub fn load(folder: &Path, name: &str) -> Result<Identity> {
        let [ca, certificate, key] = [CA_FILE.into(), format!("{name}.pem"), format!("{name}.key")]
            .map(|file: String| folder.join(file));
        let mut roots = RootCertStore::empty();
        for root in certificates(&ca)? {
            roots.add(root).map_err(|cause| unusable(&ca.display(), cause))?;
        }
        Ok(Identity {
            roots: Arc::new(roots),
            chain: certificates(&certificate)?,
            key: PrivateKeyDer::from_pem_file(&key)
                .map_err(|cause| unusable(&key.display(), cause))?,
            certificate_file: certificate.display().to_string(),
        })
    }

    pub fn connector(&self) -> Result<Connector> {
        let builder =
            ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
        let config = builder.and_then(|builder| {
            builder
                .with_root_certificates(self.roots.clone())
                .with_client_auth_cert(self.chain.clone(), self.key.clone_key())
        });
        Ok(Connector(
            Arc::new(config.map_err(|cause| unusable(&self.certificate_file, cause))?).into(),
        ))
    }

    /// Also checks that other nodes will take this certificate for that of the node at `address`.
    pub fn acceptor(&self, address: &str) -> Result<Acceptor> {
        let wrong = |cause: &dyn Display| unusable(&self.certificate_file, cause);
        for name in [Role::Node.certificate_name(), &address::split(address)?.0] {
            if !has_name(&self.chain[0], name) {
                return Err(wrong(&format_args!("it is not valid for the name {name}")));
            }
        }
        let provider = provider();
        let verifier =
            WebPkiClientVerifier::builder_with_provider(self.roots.clone(), provider.clone())
                .build()
                .map_err(|cause| wrong(&cause))?;
        verifier
            .verify_client_cert(&self.chain[0], &self.chain[1..], UnixTime::now())
            .map_err(|cause| wrong(&cause))?;
        let builder =
            ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        let config = builder.and_then(|builder| {
            builder
                .with_client_cert_verifier(verifier)
                .with_single_cert(self.chain.clone(), self.key.clone_key())
        });
        Ok(Acceptor(Arc::new(config.map_err(|cause| wrong(&cause))?).into()))
    }
}

#[allow(deprecated, reason = "it lacks post-quantum key exchange, but builds in seconds anywhere")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

/// At least one.
fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let all = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let all = all.map_err(|cause| unusable(&path.display(), cause))?;
    if all.is_empty() { Err(unusable(&path.display(), "it holds no certificate")) } else { Ok(all) }
}

fn unusable(file: &dyn Display, cause: impl Display) -> Error {
    Error::Config(format!(
        "cannot use {file}: {cause}; `dynamo certs` makes the files that are missing, with --add for a node that joins"
    ))
}

fn has_name(certificate: &CertificateDer, name: &str) -> bool {
    let both = ParsedCertificate::try_from(certificate).ok().zip(ServerName::try_from(name).ok());
    both.is_some_and(|(certificate, name)| verify_server_name(&certificate, &name).is_ok())
}

#[derive(Clone)]
pub struct Connector(TlsConnector);

impl Connector {
    pub async fn connect(&self, address: &str, stream: TcpStream) -> io::Result<Box<dyn Socket>> {
        let (host, _) = address::split(address).map_err(io::Error::other)?;
        Ok(Box::new(
            self.0.connect(ServerName::try_from(host).map_err(io::Error::other)?, stream).await?,
        ))
    }
}

#[derive(Clone)]
pub struct Acceptor(TlsAcceptor);

impl Acceptor {
    pub async fn accept(&self, socket: Box<dyn Socket>) -> io::Result<(Box<dyn Socket>, Role)> {
        let stream = self.0.accept(socket).await?;
        let certificate = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
        let has_role = |role: &Role| {
            certificate.is_some_and(|certificate| has_name(certificate, role.certificate_name()))
        };
        let role = [Role::Node, Role::Admin].into_iter().find(has_role).unwrap_or(Role::Client);
        Ok((Box::new(stream), role))
    }
}
