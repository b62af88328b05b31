//! Giving a certificate the very name of its CA.
//!
//! rcgen keeps one value for each attribute of a name, so it would misspell an issuer such as
//! `DC=com, DC=corp, CN=CA`. The CA's own bytes are put in, and the certificate is signed again.

use rcgen::{KeyPair, SigningKey};

const SEQUENCE: u8 = 0x30;
const BIT_STRING: u8 = 0x03;

/// All three are in DER.
pub fn with_issuer(certificate: &[u8], issuer: &[u8], key: &KeyPair) -> Option<Vec<u8>> {
    let [signed, algorithm, _signature] = fields(certificate)?[..] else { return None };
    let mut signed = fields(signed)?;
    // After the version, the serial number and the algorithm.
    *signed.get_mut(3)? = issuer;
    let signed = wrapped(SEQUENCE, &signed.concat());
    let signature = [&[0], &key.sign(&signed).ok()?[..]].concat();
    Some(wrapped(SEQUENCE, &[&signed, algorithm, &wrapped(BIT_STRING, &signature)].concat()))
}

/// The values in a sequence, each with its tag and length.
fn fields(sequence: &[u8]) -> Option<Vec<&[u8]>> {
    let (mut rest, mut fields) = (sequence.get(lengths(sequence)?.0..)?, Vec::new());
    while !rest.is_empty() {
        let (head, content) = lengths(rest)?;
        fields.push(rest.split_off(..head + content)?);
    }
    Some(fields)
}

/// Of a value's head, and of its content.
fn lengths(value: &[u8]) -> Option<(usize, usize)> {
    match usize::from(*value.get(1)?) {
        short @ ..0x80 => Some((2, short)),
        long => {
            let digits = value.get(2..2 + long - 0x80)?;
            Some((
                2 + digits.len(),
                digits.iter().fold(0, |sum, digit| sum << 8 | usize::from(*digit)),
            ))
        }
    }
}

fn wrapped(tag: u8, content: &[u8]) -> Vec<u8> {
    let mut length: Vec<u8> =
        content.len().to_be_bytes().into_iter().skip_while(|digit| *digit == 0).collect();
    if content.len() >= 0x80 {
        length.insert(0, 0x80 + length.len() as u8);
    }
    [&[tag], &length[..], content].concat()
}
