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
        server::{ParsedCertificate, WebPkiClientVerifier, danger::ClientCertVerifier},
    },
};

use super::{
    Socket,
    certificate::{Facts, expiry_warning, is_signed_by},
};
use crate::{Error, Result, address, rpc::Role};

/// The first byte of a TLS connection.
pub const HANDSHAKE: u8 = 0x16;
pub const CA_FILE: &str = "ca.pem";
const RENEW: &str =
    "run `dynamo certs --renew` where ca.key is, copy the new file here, and restart what uses it";
const REPLACE_CA: &str = "make a new CA, and give every node and client new certificates";

impl Role {
    /// The alternative name that a certificate needs for this role. No real host can have it.
    pub fn certificate_name(self) -> &'static str {
        match self {
            Role::Node => "node.mydynamo.invalid",
            Role::Admin => "admin.mydynamo.invalid",
            Role::Client | Role::Stranger => "client.mydynamo.invalid",
        }
    }
}

/// The CA to trust, and one certificate with its key.
pub struct Identity {
    roots: Arc<RootCertStore>,
    chain: Vec<CertificateDer<'static>>,
    /// In seconds since 1970.
    ca_expires: u64,
    key: PrivateKeyDer<'static>,
    /// For messages.
    certificate_file: String,
}

impl Identity {
    /// Reads `ca.pem`, `NAME.pem` and `NAME.key` from a folder.
    pub fn load(folder: &Path, name: &str) -> Result<Identity> {
        let [ca, certificate, key] = [CA_FILE.into(), format!("{name}.pem"), format!("{name}.key")]
            .map(|file: String| folder.join(file));
        let roots = roots(&ca)?;
        let chain = certificates(&certificate)?;
        // The file may have several CAs, and an old and a new certificate of the same one.
        let mut issuers = certificates(&ca)?;
        issuers.retain(|ca| chain.iter().any(|link| is_signed_by(link, ca)));
        let ca_expires = issuers.iter().filter_map(|ca| Some(Facts::of(ca)?.expires)).max();
        Ok(Identity {
            roots,
            chain,
            ca_expires: ca_expires.unwrap_or(u64::MAX),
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

    /// When the first certificate of its chain or its CA expires, in seconds since 1970.
    pub fn expires(&self) -> u64 {
        self.chain_expires().min(self.ca_expires)
    }

    fn chain_expires(&self) -> u64 {
        self.chain.iter().filter_map(|link| Some(Facts::of(link)?.expires)).min().unwrap_or(0)
    }

    /// What to tell the operator, if it is time to renew.
    pub fn renewal_warning(&self) -> Option<String> {
        let file = &self.certificate_file;
        match expiry_warning(self.ca_expires) {
            Some(expiry) => Some(format!("the CA of {file} {expiry}; {REPLACE_CA}")),
            None => Some(format!("{file} {}; {RENEW}", expiry_warning(self.chain_expires())?)),
        }
    }

    /// Also checks that other nodes will take this certificate for that of the node at `address`.
    pub fn acceptor(&self, address: &str, client_names: Option<Vec<String>>) -> Result<Acceptor> {
        let wrong = |cause: &dyn Display| unusable(&self.certificate_file, cause);
        let host = address::split(address)?.0;
        if role_of(&self.chain[0], None) != Role::Node {
            return Err(wrong(&format_args!(
                "it lacks the name {}",
                Role::Node.certificate_name()
            )));
        } else if !is_valid_for(&self.chain[0], &host) {
            return Err(wrong(&format_args!("it is not valid for the name {host}")));
        }
        let provider = provider();
        let verifier = verifier(&self.roots)?;
        if let Err(cause) =
            verifier.verify_client_cert(&self.chain[0], &self.chain[1..], UnixTime::now())
        {
            let has_expired = self.chain_expires() < UnixTime::now().as_secs();
            return Err(self
                .renewal_warning()
                .filter(|_| has_expired)
                .map_or_else(|| wrong(&cause), Error::Config));
        }
        let builder =
            ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        let config = builder.and_then(|builder| {
            builder
                .with_client_cert_verifier(verifier)
                .with_single_cert(self.chain.clone(), self.key.clone_key())
        });
        let tls = Arc::new(config.map_err(|cause| wrong(&cause))?).into();
        Ok(Acceptor { tls, client_names: client_names.map(Arc::from) })
    }
}

fn roots(ca_file: &Path) -> Result<Arc<RootCertStore>> {
    let mut roots = RootCertStore::empty();
    for root in certificates(ca_file)? {
        roots.add(root).map_err(|cause| unusable(&ca_file.display(), cause))?;
    }
    Ok(Arc::new(roots))
}

fn verifier(roots: &Arc<RootCertStore>) -> Result<Arc<dyn ClientCertVerifier>> {
    let builder = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider());
    builder.build().map_err(|cause| unusable(&CA_FILE, cause))
}

/// Fails unless a node that trusts `ca_file` lets a caller with this chain in.
pub fn verify(
    ca_file: &Path,
    own: &CertificateDer,
    intermediates: &[CertificateDer],
) -> Result<()> {
    let verified =
        verifier(&roots(ca_file)?)?.verify_client_cert(own, intermediates, UnixTime::now());
    verified.map(drop).map_err(|cause| Error::Config(cause.to_string()))
}

fn role_of(certificate: &CertificateDer, client_names: Option<&[String]>) -> Role {
    let facts = Facts::of(certificate);
    let has = |name: &str| facts.as_ref().is_some_and(|facts| facts.has_name(name));
    let common_name = facts.as_ref().and_then(|facts| facts.common_name.as_ref());
    let is_client = client_names
        .is_none_or(|names| names.iter().any(|name| has(name) || common_name == Some(name)));
    let named = [Role::Node, Role::Admin].into_iter().find(|role| has(role.certificate_name()));
    named.unwrap_or(if is_client { Role::Client } else { Role::Stranger })
}

#[allow(deprecated, reason = "it lacks post-quantum key exchange, but builds in seconds anywhere")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

/// At least one.
pub fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let all = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let all = all.map_err(|cause| unusable(&path.display(), cause))?;
    if all.is_empty() { Err(unusable(&path.display(), "it holds no certificate")) } else { Ok(all) }
}

fn unusable(file: &dyn Display, cause: impl Display) -> Error {
    Error::Config(format!(
        "cannot use {file}: {cause}; `dynamo certs` makes the files that are missing or do not fit, with --add for a node that joins or moves"
    ))
}

fn is_valid_for(certificate: &CertificateDer, name: &str) -> bool {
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
pub struct Acceptor {
    tls: TlsAcceptor,
    client_names: Option<Arc<[String]>>,
}

impl Acceptor {
    pub async fn accept(&self, socket: Box<dyn Socket>) -> io::Result<(Box<dyn Socket>, Role)> {
        let stream = self.tls.accept(socket).await?;
        let certificate = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
        let role =
            certificate.map_or(Role::Stranger, |own| role_of(own, self.client_names.as_deref()));
        Ok((Box::new(stream), role))
    }
}
