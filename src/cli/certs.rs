//! `dynamo certs`.

use std::{
    fs::{self, OpenOptions},
    io::Write,
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};

use super::{output, target};
use crate::{Error, Peer, Result, address, net::tls::CA_FILE, rpc::Role, text};

const DAY: Duration = Duration::from_secs(24 * 3600);
const CA_DAYS: u32 = 20 * 365;

#[derive(clap::Args)]
pub struct Certs {
    /// The cluster's configuration [default: ./config.ini]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where the files go [default: the configuration's tls_dir, or ./certs]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Also make one for a node that will join, as ID=HOST:PORT
    #[arg(long, value_name = "ID=HOST:PORT", value_parser = newcomer)]
    add: Vec<Peer>,
    /// How long new certificates are valid
    #[arg(long, default_value_t = 730, value_parser = clap::value_parser!(u32).range(1..=i64::from(CA_DAYS)))]
    days: u32,
}

fn newcomer(text: &str) -> Result<Peer> {
    let (id, address) = text.split_once('=').ok_or(Error::Invalid("write ID=HOST:PORT".into()))?;
    address::check_peer(&Peer::new(id, address)).map(|()| Peer::new(id, address))
}

impl Certs {
    /// Makes only what is missing, so that it can be run again for a new node or a renewal.
    pub fn run(self) -> Result<()> {
        let config = target::load_config(self.config.as_deref())?;
        let folder = self.out.clone().or(config.tls_dir.clone()).unwrap_or("certs".into());
        fs::create_dir_all(&folder).map_err(|error| failed(&folder, error))?;
        let issuer = authority(&folder)?;

        let mut wanted =
            vec![("admin".to_owned(), Role::Admin, None), ("client".into(), Role::Client, None)];
        for node in config.nodes.iter().chain(&self.add) {
            wanted.push((
                format!("node-{}", node.id),
                Role::Node,
                Some(address::split(&node.address)?.0),
            ));
        }
        for (name, role, host) in wanted {
            let certificate = folder.join(format!("{name}.pem"));
            if certificate.exists() {
                output::line(format_args!("kept {}", certificate.display()));
                continue;
            }
            let loopback =
                ["localhost", "127.0.0.1", "::1"].into_iter().filter(|_| role == Role::Node);
            let names =
                [role.certificate_name()].into_iter().chain(host.as_deref()).chain(loopback);
            let mut params = parameters(&name, names.map(String::from).collect(), self.days)?;
            params.extended_key_usages.push(ExtendedKeyUsagePurpose::ClientAuth);
            params
                .extended_key_usages
                .extend((role == Role::Node).then_some(ExtendedKeyUsagePurpose::ServerAuth));
            params.use_authority_key_identifier_extension = true;
            let key = key(&folder.join(format!("{name}.key")))?;
            write(
                &certificate,
                &params
                    .signed_by(&key, &issuer)
                    .map_err(|cause| failed(&certificate, cause))?
                    .pem(),
                0o644,
            )?;
        }
        for id in nodes_without_certificate(&folder) {
            output::note(format_args!(
                "warning: node {id} has a key but no certificate, and is not in the configuration; \
                 run this again with --add {id}=HOST:PORT"
            ));
        }
        if config.tls_dir.is_none() {
            output::line(format_args!(
                "To use them, add tls_dir={} to the configuration.",
                folder.display()
            ));
        }
        output::line("A node needs ca.pem and its own two files. Keep ca.key away from the nodes.");
        Ok(())
    }
}

fn nodes_without_certificate(folder: &Path) -> impl Iterator<Item = String> {
    fs::read_dir(folder).into_iter().flatten().flatten().filter_map(|file| {
        let name = file.file_name();
        let id = name.to_str()?.strip_prefix("node-")?.strip_suffix(".key")?;
        (!file.path().with_extension("pem").exists()).then(|| text::printable(id))
    })
}

fn authority(folder: &Path) -> Result<Issuer<'static, KeyPair>> {
    let (certificate, key_file) = (folder.join(CA_FILE), folder.join("ca.key"));
    if certificate.exists() && !key_file.exists() {
        return Err(Error::Config(format!(
            "{} is missing; run this where the CA was made",
            key_file.display()
        )));
    }
    let (mut params, key) = (parameters("mydynamo CA", Vec::new(), CA_DAYS)?, key(&key_file)?);
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    if !certificate.exists() {
        write(
            &certificate,
            &params.self_signed(&key).map_err(|cause| failed(&certificate, cause))?.pem(),
            0o644,
        )?;
    }
    Ok(Issuer::new(params, key))
}

fn parameters(common_name: &str, names: Vec<String>, days: u32) -> Result<CertificateParams> {
    let mut params = CertificateParams::new(names)
        .map_err(|cause| Error::Config(format!("no certificate can name that host: {cause}")))?;
    params.distinguished_name.push(DnType::CommonName, common_name);
    // A day early, for hosts whose clocks are behind.
    params.not_before = (SystemTime::now() - DAY).into();
    params.not_after = (SystemTime::now() + DAY * days).into();
    Ok(params)
}

/// Reads a private key, or makes it.
fn key(path: &Path) -> Result<KeyPair> {
    if path.exists() {
        let pem = fs::read_to_string(path).map_err(|error| failed(path, error))?;
        return KeyPair::from_pem(&pem).map_err(|cause| failed(path, cause));
    }
    let key = KeyPair::generate().map_err(|cause| failed(path, cause))?;
    write(path, &key.serialize_pem(), 0o600).map(|()| key)
}

/// The file has its permissions from its first moment.
fn write(path: &Path, pem: &str, #[cfg_attr(not(unix), expect(unused))] mode: u32) -> Result<()> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
    let written = options
        .write(true)
        .create_new(true)
        .open(path)
        .and_then(|mut file| file.write_all(pem.as_bytes()));
    written.map_err(|error| failed(path, error))?;
    output::line(format_args!("made {}", path.display()));
    Ok(())
}

fn failed(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::Io(format!("{}: {cause}", path.display()))
}
