//! What a certificate says: its names, and until when it is valid.

use std::{
    net::IpAddr,
    time::{Duration, SystemTime},
};

use x509_parser::{extensions::GeneralName, parse_x509_certificate};

/// A certificate that expires sooner is warned of, and `dynamo certs` renews it.
pub const RENEW_WITHIN: Duration = Duration::from_secs(30 * 24 * 3600);

pub struct Facts {
    /// The DNS names and IP addresses among its alternative names, in lower case.
    pub names: Vec<String>,
    pub common_name: Option<String>,
    /// In seconds since 1970.
    pub expires: u64,
    pub is_ca: bool,
    pub public_key: Vec<u8>,
    /// In DER.
    pub subject: Vec<u8>,
}

impl Facts {
    pub fn of(der: &[u8]) -> Option<Facts> {
        let (_, certificate) = parse_x509_certificate(der).ok()?;
        let alternatives = certificate.subject_alternative_name().ok()?;
        let names = alternatives.iter().flat_map(|names| &names.value.general_names);
        let common_name = certificate.subject().iter_common_name().find_map(|cn| cn.as_str().ok());
        Some(Facts {
            names: names.filter_map(as_text).collect(),
            common_name: common_name.map(str::to_lowercase),
            expires: u64::try_from(certificate.validity().not_after.timestamp()).unwrap_or(0),
            is_ca: certificate.is_ca(),
            subject: certificate.subject().as_raw().to_vec(),
            public_key: certificate.public_key().subject_public_key.data.to_vec(),
        })
    }

    /// A wildcard counts for nothing here.
    pub fn has_name(&self, name: &str) -> bool {
        self.names.iter().any(|own| own == name)
    }
}

/// Whether `issuer`'s key has signed the certificate, even if that has expired since. Both are in DER.
pub fn is_signed_by(certificate: &[u8], issuer: &[u8]) -> bool {
    match (parse_x509_certificate(certificate), parse_x509_certificate(issuer)) {
        (Ok((_, own)), Ok((_, issuer))) => own.verify_signature(Some(issuer.public_key())).is_ok(),
        _ => false,
    }
}

fn as_text(name: &GeneralName) -> Option<String> {
    match *name {
        GeneralName::DNSName(name) => Some(name.to_lowercase()),
        GeneralName::IPAddress(bytes) => {
            let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
            Some(v4.or(<[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()?.to_string())
        }
        _ => None,
    }
}

/// Such as "expires in 12 days", if it is time to renew a certificate that expires then.
pub fn expiry_warning(expires: u64) -> Option<String> {
    let now = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    match Duration::from_secs(expires).checked_sub(now) {
        None => Some("has expired".into()),
        Some(left) if left >= RENEW_WITHIN => None,
        Some(left) => Some(match left.as_secs() / 3600 {
            hours @ ..48 => format!("expires in {hours} hours"),
            hours => format!("expires in {} days", hours / 24),
        }),
    }
}
