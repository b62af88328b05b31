//! Admission control: background work gives way to clients, but never stops.
//!
//! After each call, background work pauses for a multiple of the time that the call took. That
//! multiple, the *strain*, is 0 on a node without clients, and rises with their latency.

use std::time::Duration;

use parking_lot::Mutex;

const LEAST_STRAIN: f64 = 3.0;
/// Background work keeps a twentieth of the time, whatever happens.
const MOST_STRAIN: f64 = 19.0;
const LONGEST_PAUSE: Duration = Duration::from_millis(250);
/// Fewer requests than this in a window are no load.
const BUSY_REQUESTS: u32 = 20;
const WINDOW: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct Pacer(Mutex<Load>);

#[derive(Default)]
struct Load {
    window_start: Duration,
    requests: u32,
    busy_until: Duration,
    /// Moving averages of the clients' latency in seconds: a quick one, and what is usual.
    recent: f64,
    usual: f64,
}

impl Pacer {
    /// Counts work for a client. Only its coordinator knows the latency.
    pub fn record(&self, now: Duration, latency: Option<Duration>) {
        let load = &mut *self.0.lock();
        if now > load.window_start + WINDOW {
            (load.window_start, load.requests) = (now, 0);
        }
        load.requests = load.requests.saturating_add(1);
        if load.requests >= BUSY_REQUESTS {
            load.busy_until = now + 2 * WINDOW;
        }
        if let Some(latency) = latency.map(|latency| latency.as_secs_f64()) {
            if load.usual == 0.0 {
                (load.recent, load.usual) = (latency, latency);
            }
            load.recent += (latency - load.recent) / 32.0;
            // What is usual is slow to rise, or it would soon excuse any disturbance.
            load.usual += (load.recent - load.usual)
                / if load.recent < load.usual { 1024.0 } else { 16384.0 };
        }
    }

    pub fn strain(&self, now: Duration) -> u8 {
        let load = self.0.lock();
        let rise = if load.usual > 0.0 { load.recent / load.usual } else { 1.0 };
        if now < load.busy_until {
            (LEAST_STRAIN * rise * rise).clamp(LEAST_STRAIN, MOST_STRAIN) as u8
        } else {
            0
        }
    }

    pub fn pause(worked: Duration, strain: u8) -> Duration {
        (worked * u32::from(strain)).min(LONGEST_PAUSE)
    }
}

#[test]
fn strain_follows_the_clients_latency_within_its_bounds() {
    let pacer = Pacer::default();
    let ms = Duration::from_millis;
    let strain_at = |now, latency| {
        (0..200).for_each(|_| pacer.record(ms(now), Some(ms(latency))));
        pacer.strain(ms(now))
    };
    assert_eq!(strain_at(1000, 2), 3);
    assert!((6..19).contains(&strain_at(1010, 3)));
    assert_eq!(strain_at(1020, 500), 19);
    assert_eq!(pacer.strain(ms(2000)), 0);
    assert_eq!(Pacer::pause(ms(9000), 19), LONGEST_PAUSE);
}
