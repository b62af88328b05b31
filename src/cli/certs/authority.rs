//! The certificate authority in a folder: one that was made here, or a company's own.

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

use super::issuer_name::with_issuer;
use crate::{
    Error, Result,
    cli::output,
    files,
    net::{
        certificate::{Facts, expiry_warning, is_signed_by},
        tls::{self, CA_FILE},
    },
    rpc::Role,
};

const DAY: Duration = Duration::from_secs(24 * 3600);
pub const CA_DAYS: u32 = 20 * 365;

pub struct Authority {
    folder: PathBuf,
    issuer: Issuer<'static, KeyPair>,
    subject: Vec<u8>,
    /// In DER.
    certificate: Vec<u8>,
}

impl Authority {
    /// Makes a new one if the folder has none.
    pub fn open(folder: &Path) -> Result<Authority> {
        fs::create_dir_all(folder).map_err(|error| failed(folder, error))?;
        let (file, key_file) = (folder.join(CA_FILE), folder.join("ca.key"));
        let unfit = |cause: &str| Error::Config(format!("{} {cause}", file.display()));
        let is_new = match (is_there(&file)?, is_there(&key_file)?) {
            (true, false) => {
                let key_file = key_file.display();
                return Err(Error::Config(format!(
                    "{key_file} is missing; run this where the CA was made"
                )));
            }
            // Its key may be why a new CA is wanted.
            (false, true) => {
                return Err(unfit(
                    "is missing; put it back, or to make a new CA, delete ca.key too",
                ));
            }
            (has_both, _) => !has_both,
        };
        let key = if is_new { new_key(&key_file)? } else { read_key(&key_file)? };
        if is_new {
            let mut params = parameters("mydynamo CA", &[], CA_DAYS)?;
            params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
            params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
            write(
                &file,
                &params.self_signed(&key).map_err(|cause| failed(&file, cause))?.pem(),
                0o644,
            )?;
            output::line(format_args!("made {}", file.display()));
        }

        // A company's file may have a whole chain.
        let all = tls::certificates(&file)?;
        let (certificate, facts) = all
            .iter()
            .filter_map(|certificate| Some((certificate, Facts::of(certificate)?)))
            .find(|(_, facts)| facts.public_key == key.public_key_raw())
            .ok_or_else(|| {
                unfit("has no certificate for the key in ca.key; put the CA's own two files there")
            })?;
        if !facts.is_ca {
            return Err(unfit("is not the certificate of a CA, and so cannot sign others"));
        } else if let Some(expiry) = expiry_warning(facts.expires) {
            output::note(format_args!(
                "warning: {} {expiry}; the cluster needs a new CA",
                file.display()
            ));
        }
        let issuer =
            Issuer::from_ca_cert_der(certificate, key).map_err(|cause| failed(&file, cause))?;
        Ok(Authority {
            folder: folder.into(),
            issuer,
            subject: facts.subject,
            certificate: certificate.to_vec(),
        })
    }

    /// Writes `NAME.pem`, and `NAME.key` unless this CA has certified the one that is there.
    pub fn issue(&self, name: &str, names: &[String], days: u32) -> Result<()> {
        let (file, mut params) =
            (self.folder.join(format!("{name}.pem")), parameters(name, names, days)?);
        params.extended_key_usages.push(ExtendedKeyUsagePurpose::ClientAuth);
        if names.iter().any(|name| name == Role::Node.certificate_name()) {
            params.extended_key_usages.push(ExtendedKeyUsagePurpose::ServerAuth);
        }
        params.use_authority_key_identifier_extension = true;
        // By default it follows from the key, which a renewal keeps.
        params.serial_number = Some(rand::random::<u64>().into());
        let key = self.key_for(&file)?;
        let certificate =
            params.signed_by(&key, &self.issuer).map_err(|cause| failed(&file, cause))?;
        let certificate = with_issuer(certificate.der(), &self.subject, self.issuer.key())
            .ok_or_else(|| failed(&file, "it cannot be signed"))?;
        let ca_file = self.folder.join(CA_FILE);
        tls::verify(&ca_file, &certificate[..].into(), &[]).map_err(|cause| {
            Error::Config(format!(
                "a certificate from {} would not verify ({cause}), so {name}.pem was not written; have \
                 that CA's own tools issue it, with the names {}",
                ca_file.display(),
                names.join(", ")
            ))
        })?;
        let style = pem::EncodeConfig::new().set_line_ending(pem::LineEnding::LF);
        write(&file, &pem::encode_config(&pem::Pem::new("CERTIFICATE", certificate), style), 0o644)
    }

    /// A key from the time of another CA may have leaked, and is never signed again.
    fn key_for(&self, certificate: &Path) -> Result<KeyPair> {
        let path = certificate.with_extension("key");
        if !is_there(&path)? {
            return new_key(&path);
        }
        let own = tls::certificates(certificate).unwrap_or_default().into_iter().next();
        if let Some(own) = own.filter(|own| is_signed_by(own, &self.certificate)) {
            let key = read_key(&path)?;
            if Facts::of(&own).is_some_and(|facts| facts.public_key == key.public_key_raw()) {
                return Ok(key);
            }
        }
        let retired = path.with_added_extension("old");
        fs::rename(&path, &retired).map_err(|error| failed(&path, error))?;
        output::line(format_args!(
            "{} was not certified by this CA, and is now {}",
            path.display(),
            retired.display()
        ));
        new_key(&path)
    }
}

/// Whether the key beside a certificate's file is that certificate's.
pub fn has_key_of(file: &Path, facts: &Facts) -> bool {
    let Ok(pem) = fs::read_to_string(file.with_extension("key")) else { return false };
    // A key in another form was not made here, and is not ours to judge.
    KeyPair::from_pem(&pem)
        .map_or(pem.contains("PRIVATE KEY"), |key| key.public_key_raw() == facts.public_key)
}

fn parameters(common_name: &str, names: &[String], days: u32) -> Result<CertificateParams> {
    let mut params = CertificateParams::new(names)
        .map_err(|cause| Error::Config(format!("no certificate can name that host: {cause}")))?;
    params.distinguished_name.push(DnType::CommonName, common_name);
    // A day early, for hosts whose clocks are behind.
    params.not_before = (SystemTime::now() - DAY).into();
    params.not_after = (SystemTime::now() + DAY * days).into();
    Ok(params)
}

fn read_key(path: &Path) -> Result<KeyPair> {
    let pem = fs::read_to_string(path).map_err(|error| failed(path, error))?;
    KeyPair::from_pem(&pem).map_err(|cause| {
        let name = crate::text::shell_word(&path.display().to_string());
        Error::Config(format!(
            "cannot use {name}: {cause}; it must be PKCS #8 without a password, as `openssl pkey -in {name}` prints it. If it is damaged, delete it"
        ))
    })
}

fn new_key(path: &Path) -> Result<KeyPair> {
    let key = KeyPair::generate().map_err(|cause| failed(path, cause))?;
    write(path, &key.serialize_pem(), 0o600)?;
    output::line(format_args!("made {}", path.display()));
    Ok(key)
}

fn is_there(path: &Path) -> Result<bool> {
    files::is_there(path).map_err(|error| failed(path, error))
}

/// The file has its permissions from its first moment, and takes an old one's place in one step.
fn write(path: &Path, pem: &str, #[cfg_attr(not(unix), expect(unused))] mode: u32) -> Result<()> {
    let (new, mut options) = (path.with_added_extension("new"), OpenOptions::new());
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
    let _ = fs::remove_file(&new);
    let written = options.write(true).create_new(true).open(&new).and_then(|mut file| {
        file.write_all(pem.as_bytes())?;
        file.sync_all()?;
        fs::rename(&new, path)
    });
    written.map_err(|error| failed(path, error))
}

fn failed(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::Io(format!("{}: {cause}", path.display()))
}
