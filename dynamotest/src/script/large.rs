//! Large values with short names. `a*8KiB` is 8 KiB of letters and digits that hardly compress, so
//! the size of a message tells whether it carries the value, whatever its encoding.

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

const KIB: usize = 1024;
const MOST_KIB: usize = 4096;
const SIGNS: &[u8] = b"abcdefghijklmnopqrstuvwxyz0123456789";

/// The value that this word stands for, if it has that form.
pub fn expand(word: &[u8]) -> Option<Vec<u8>> {
    let (name, size) = str::from_utf8(word).ok()?.split_once('*')?;
    let size = size.to_lowercase().strip_suffix("kib")?.parse().ok()?;
    let is_name = (1..=32).contains(&name.len()) && name.bytes().all(|b| b.is_ascii_lowercase());
    (is_name && (1..=MOST_KIB).contains(&size)).then(|| generate(name, size))
}

/// The size of all large values that a text names. Reading it makes them, so a bound is checked first.
pub fn large_kib(text: &str) -> u64 {
    let size = |rest: &str| rest.split_once("kib")?.0.parse::<u32>().ok();
    text.to_lowercase().split('*').skip(1).filter_map(size).map(u64::from).sum()
}

/// The word for this value, if [`expand`] made it.
pub fn word_for(value: &[u8]) -> Option<String> {
    if !value.len().is_multiple_of(KIB) {
        return None;
    }
    let name = str::from_utf8(value.split(|byte| *byte == b'0').next()?).ok()?;
    let word = format!("{name}*{}KiB", value.len() / KIB);
    (expand(word.as_bytes())? == value).then_some(word)
}

/// The name, a 0, and signs that the name decides.
fn generate(name: &str, kib: usize) -> Vec<u8> {
    let seed = name.bytes().fold(kib as u64, |seed, byte| seed.wrapping_mul(31) ^ u64::from(byte));
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut value = format!("{name}0").into_bytes();
    value.resize_with(kib * KIB, || SIGNS[rng.random_range(0..SIGNS.len())]);
    value
}
