//! Fuzzing by mutation: valid samples are cut, spliced and garbled, and a parser must never panic.

use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus, seq::IndexedRandom};

const QUICK_INPUTS: u64 = 3000;
const SEEDS_KEPT: usize = 500;
const AWKWARD: &[&[u8]] = &[
    b"\0",
    b"\xff\xfe",
    b"\xfd\xff\xff\xff\xff\xff\xff\xff\xff",
    b"18446744073709551615",
    b"\"",
    b"\\",
    b"\n",
    b"{",
    b"%",
    "é“İ\u{2028}".as_bytes(),
];

/// `parse` says whether it accepted an input, which is then mutated further. A test tries a fixed
/// few thousand, or with `FUZZ_SECONDS` new ones for that long.
pub fn fuzz(samples: &[&[u8]], parse: impl Fn(&[u8]) -> bool) {
    let length = std::env::var("FUZZ_SECONDS")
        .ok()
        .and_then(|seconds| seconds.parse().ok())
        .map(Duration::from_secs);
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(length.map_or(0, |_| rand::random()));
    let mut pool: Vec<Vec<u8>> = samples.iter().map(|sample| sample.to_vec()).collect();
    assert!(pool.iter().all(|sample| parse(sample)), "a sample is not valid");
    let (started, mut inputs) = (Instant::now(), 0);
    while length.map_or(inputs < QUICK_INPUTS, |length| started.elapsed() < length) {
        let mut input = pool[rng.random_range(0..pool.len())].clone();
        for _ in 0..rng.random_range(1..4) {
            let (start, donor) =
                (rng.random_range(0..=input.len()), samples[rng.random_range(0..samples.len())]);
            let from = rng.random_range(0..=donor.len());
            let patch = match rng.random_range(0..4) {
                0 => vec![rng.random()],
                1 => AWKWARD.choose(&mut rng).copied().unwrap_or_default().to_vec(),
                2 => donor[from..donor.len().min(from + rng.random_range(1..20))].to_vec(),
                _ => Vec::new(),
            };
            let cut = if rng.random() { patch.len() } else { rng.random_range(0..8) };
            input.splice(start..input.len().min(start + cut), patch);
        }
        match std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| parse(&input))) {
            Ok(true) if pool.len() < SEEDS_KEPT => pool.push(input),
            Ok(true) if input.len() < 4096 => {
                pool[rng.random_range(samples.len()..SEEDS_KEPT)] = input
            }
            Ok(_) => {}
            Err(_) => panic!("the input was b\"{}\"", input.escape_ascii()),
        }
        inputs += 1;
    }
    println!("{inputs} inputs");
}
