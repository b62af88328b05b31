//! Seeded random scenarios. Each item's use only the calls that it and earlier items are about.

use bytes::Bytes;
use rand::{
    RngExt,
    rngs::Xoshiro256PlusPlus,
    seq::{IndexedRandom, SliceRandom},
};

use super::item::Item;
use crate::script::{Action, Context, Script, Setup, Step};

const OPERATIONS: usize = 60;
/// Without `recover`, each round of crashes takes a second.
const CRASH_ROUNDS: usize = 3;

/// The `number`th scenario of an item. The numbers spread the shapes that chance alone would miss.
pub fn script(item: Item, number: usize, rng: &mut Xoshiro256PlusPlus) -> Script {
    let nodes = [2, 3, 4, 5, rng.random_range(3..=7), 12][number % 6];
    let (above_one, any) = (rng.random_range(2..=nodes), rng.random_range(1..=nodes));
    let few = above_one.min(nodes / 2 + 1);
    let (r, w) = match (item, number % 3) {
        (Item::Conflicts, 0) => (nodes, 1),
        (Item::Gossip | Item::Recovery, 0) | (Item::Quorums, 0) => (1, few),
        (Item::Quorums, 1) => (few, 1),
        (Item::Quorums | Item::Recovery, 2) => (any, above_one),
        _ => (1, 1),
    };
    let key_count = match (item, number) {
        (Item::PutGet | Item::Gossip | Item::Recovery, 1) => 110,
        (_, 2) => 1,
        _ => rng.random_range(2..=3),
    };
    let keys = (0..key_count).map(|key| (format!("k{key}"), Vec::new())).collect();
    let mut writer =
        Writer { rng, item, nodes, keys, crashed: Vec::new(), steps: Vec::new(), values: 0 };
    writer.write_all(matches!(item, Item::Recovery) || item == Item::Quorums && number > 2);
    Script { setup: Setup::new(nodes, r, w), steps: writer.steps }
}

struct Writer<'a> {
    rng: &'a mut Xoshiro256PlusPlus,
    item: Item,
    nodes: usize,
    /// Each key, with the values that were put so far.
    keys: Vec<(String, Vec<Bytes>)>,
    crashed: Vec<usize>,
    steps: Vec<Step>,
    values: usize,
}

impl Writer<'_> {
    fn write_all(&mut self, has_crashes: bool) {
        if self.keys.len() > OPERATIONS {
            (0..self.keys.len()).for_each(|key| self.put(key, 0, Context::Over(Vec::new())));
        }
        for _ in 0..CRASH_ROUNDS {
            for _ in 0..OPERATIONS / CRASH_ROUNDS {
                if has_crashes && self.rng.random_bool(0.15) {
                    self.crash();
                }
                self.operate();
            }
            self.crashed.shuffle(self.rng);
            let staying = self.rng.random_range(0..=self.crashed.len() / 2);
            for node in self.crashed.split_off(staying) {
                self.call(Action::Recover, node);
            }
            (0..self.keys.len().min(3)).for_each(|key| self.read_everywhere(key));
        }
        if self.keys.len() > OPERATIONS && self.item != Item::PutGet {
            self.call(Action::Gossip, 0);
        }
        for key in 0..self.keys.len() {
            let node = if self.item == Item::PutGet { 0 } else { self.node() };
            self.get(key, node);
        }
    }

    fn operate(&mut self) {
        let (key, node) = (self.rng.random_range(0..self.keys.len().min(3)), self.node());
        let gossips = matches!(self.item, Item::Conflicts | Item::Gossip | Item::Recovery);
        match self.rng.random_range(0..100) {
            0..25 if gossips => self.call(Action::Gossip, node),
            0..45 => {
                // A client that reads at one node and writes at another has seen a conflict coming.
                let source =
                    if self.item == Item::PutGet || self.rng.random() { node } else { self.node() };
                self.get(key, source);
                self.put(key, node, Context::Remembered);
            }
            45..48 => {
                // Takes a counter past 9, where text no longer sorts as numbers do.
                self.get(key, node);
                (0..self.rng.random_range(3..12))
                    .for_each(|_| self.put(key, node, Context::Remembered));
            }
            48..52 if self.item != Item::PutGet => {
                let mut everywhere: Vec<usize> = (0..self.nodes).collect();
                everywhere.shuffle(self.rng);
                let context = self.old_context(key);
                everywhere.into_iter().for_each(|node| self.put(key, node, context.clone()));
            }
            52..62 if self.item != Item::PutGet => {
                // Whatever the node holds by now, each earlier value's clock is tried against it.
                for value in self.keys[key].1.clone().into_iter().rev().take(8).rev() {
                    self.put(key, node, Context::Over(vec![value]));
                }
            }
            48..90 => {
                let context = self.old_context(key);
                self.put(key, node, context);
            }
            _ => self.get(key, node),
        }
        if self.rng.random_bool(1.0 / self.nodes.max(3) as f64) {
            self.read_everywhere(key);
        }
    }

    /// Up to three recent values, or none.
    fn old_context(&mut self, key: usize) -> Context {
        let values = &self.keys[key].1;
        let recent = &values[values.len().saturating_sub(self.rng.random_range(1..8))..];
        let count = if self.item == Item::PutGet {
            0
        } else {
            [0, 1, 1, 1, 2, 3][self.rng.random_range(0..6)]
        };
        Context::Over(recent.sample(self.rng, count).cloned().collect())
    }

    fn put(&mut self, key: usize, node: usize, context: Context) {
        let (key, values) = &mut self.keys[key];
        self.values += 1;
        let value: Bytes = match (self.rng.random_range(0..40), values.last()) {
            (0..4, Some(again)) => again.clone(),
            (4, _) => Bytes::new(),
            (5, _) => [0xff, 0, self.values as u8, b'\n'].to_vec().into(),
            _ => format!("v{}", self.values).into(),
        };
        values.push(value.clone());
        let put = Action::Write { key: key.clone(), value: Some(value), context };
        self.call(put, node);
    }

    fn get(&mut self, key: usize, node: usize) {
        self.call(Action::Get { key: self.keys[key].0.clone() }, node);
    }

    fn read_everywhere(&mut self, key: usize) {
        let mut nodes: Vec<usize> =
            (0..self.nodes).filter(|node| !self.crashed.contains(node)).collect();
        nodes.shuffle(self.rng);
        nodes.into_iter().for_each(|node| self.get(key, node));
    }

    fn crash(&mut self) {
        let node = self.rng.random_range(0..self.nodes);
        if !self.crashed.contains(&node) && self.crashed.len() + 1 < self.nodes {
            self.crashed.push(node);
            self.call(Action::Crash { seconds: None }, node);
        }
    }

    /// Mostly one that is up. Only the item about crashes calls one that is not.
    fn node(&mut self) -> usize {
        loop {
            let node = self.rng.random_range(0..self.nodes);
            if !self.crashed.contains(&node)
                || self.item == Item::Recovery && self.rng.random_bool(0.3)
            {
                return node;
            }
        }
    }

    fn call(&mut self, action: Action, node: usize) {
        self.steps.push(action.at(node).into());
    }
}
