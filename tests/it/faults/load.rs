//! Clients that put, read, replace and delete, and note each call with its reply.

use std::{
    cell::{Cell, RefCell},
    collections::BTreeMap,
    time::{Duration, Instant},
};

use dynamotest::eventually;
use mydynamo::VectorClock;

use super::{
    clients::AnyClient,
    history::{History, Read, Write},
};

const SHARED_KEYS: usize = 5;
/// So many follow the writes that are waited for, and meet whatever is done to the ring next.
const FURTHER_WRITES: u64 = 10;
/// Keeps a client of a dead node from spinning.
const PAUSE: Duration = Duration::from_millis(60);

#[derive(Default)]
pub struct Load {
    pub histories: RefCell<BTreeMap<String, History>>,
    pub acknowledged: Cell<u64>,
    /// Clients rest when so many writes are acknowledged. If they never did, a slow machine would
    /// gather more data, and become slower still.
    wanted: Cell<u64>,
    last_number: Cell<u64>,
    /// Part of the names of the shared keys.
    generation: Cell<u64>,
    uses_only_shared_keys: Cell<bool>,
    is_stopped: Cell<bool>,
}

impl Load {
    /// One client's work. `name` goes into its values, so that a violation shows whose it was.
    pub async fn run(&self, name: &str, client: AnyClient) {
        while !self.is_stopped.get() {
            tokio::time::sleep(PAUSE).await;
            if self.acknowledged.get() >= self.wanted.get() {
                continue;
            }
            if !self.uses_only_shared_keys.get() {
                self.use_a_new_key(name, &client).await;
            }
            let shared = rand::random_range(0..SHARED_KEYS);
            let key = format!("shared-{}-{shared}", self.generation.get());
            let value = rand::random_ratio(4, 5).then(|| self.unique(name));
            self.replace(&client, &key, value).await;
        }
    }

    /// Each client ends after the calls that it has begun.
    pub fn stop(&self) {
        self.is_stopped.set(true);
    }

    pub fn use_only_shared_keys(&self, only: bool) {
        self.uses_only_shared_keys.set(only);
    }

    /// Leaves the shared keys alone from now on, so that no later write hides what happens to them.
    pub fn change_shared_keys(&self) {
        self.generation.update(|generation| generation + 1);
    }

    /// Keys and values are numbered in the order in which they are made.
    pub fn last_number(&self) -> u64 {
        self.last_number.get()
    }

    pub async fn wait_for_writes(&self, count: u64) {
        let target = self.acknowledged.get() + count;
        self.wanted.set(target + FURTHER_WRITES);
        eventually("writes are acknowledged", async || self.acknowledged.get() >= target).await;
    }

    pub async fn write_for(&self, duration: Duration) {
        let began = Instant::now();
        while began.elapsed() < duration {
            self.wait_for_writes(20).await;
        }
    }

    /// Puts a value, perhaps replaces it, perhaps deletes that, and never touches the key again.
    async fn use_a_new_key(&self, name: &str, client: &AnyClient) {
        let key = self.unique("key");
        self.write(client, &key, Some(self.unique(name)), None).await;
        if rand::random() {
            self.replace(client, &key, Some(self.unique(name))).await;
        }
        if rand::random() {
            self.replace(client, &key, None).await;
        }
    }

    async fn replace(&self, client: &AnyClient, key: &str, value: Option<String>) {
        let began = Instant::now();
        let Some((values, context)) = client.get(key).await else { return };
        let read = Read { began, values };
        self.histories.borrow_mut().entry(key.into()).or_default().reads.push(read.clone());
        self.write(client, key, value, Some((read, context))).await;
    }

    async fn write(
        &self,
        client: &AnyClient,
        key: &str,
        value: Option<String>,
        over: Option<(Read, VectorClock)>,
    ) {
        let (over, context) = over.unzip();
        let succeeded = client.write(key, &context.unwrap_or_default(), value.as_deref()).await;
        self.acknowledged.update(|count| count + u64::from(succeeded));
        let write = Write { value, over, acknowledged: succeeded.then(Instant::now) };
        self.histories.borrow_mut().entry(key.into()).or_default().writes.push(write);
    }

    fn unique(&self, prefix: &str) -> String {
        self.last_number.update(|number| number + 1);
        format!("{prefix}-{}", self.last_number.get())
    }
}
