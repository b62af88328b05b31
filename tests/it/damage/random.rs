//! Random damage to any file of a node, against a record of all that the node has acknowledged.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use futures::future::join_all;
use mydynamo::Error;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus, seq::IndexedRandom};

use super::{PAGE, Site, cut, files_in, make_unreadable, overwrite, remove, value, written_part};
use crate::{
    MIB,
    shell::{copy_folder, stop},
};

const KEYS: usize = 200;
const BYTES: usize = 500;

/// For each key its last value, or `None` after a delete.
type Acknowledged = BTreeMap<String, Option<Vec<u8>>>;

/// `DAMAGE_ROUNDS` sets how many faults are tried for each engine, after a stop and after a kill.
#[tokio::test]
#[ignore = "takes a minute"]
async fn no_damage_anywhere_gives_a_wrong_value_or_a_silent_loss() {
    let rounds = std::env::var("DAMAGE_ROUNDS").map_or(25, |rounds| rounds.parse().unwrap());
    for is_killed in [false, true] {
        join_all(["fjall", "redb"].map(|engine| damage_at_random(engine, is_killed, rounds))).await;
    }
}

async fn damage_at_random(engine: &str, is_killed: bool, rounds: u64) {
    let site = Site::new(engine, 1, "");
    let acknowledged = fill(&site, is_killed).await;
    let [intact, damaged] = ["intact", "damaged"].map(|name| site.shell.path(name));
    copy_folder(&site.folder(), &intact);

    let (mut harmless, mut reported, mut refused) = (0, 0, 0);
    for seed in 0..rounds {
        copy_folder(&intact, &site.folder());
        let (path, damage) =
            damage_somewhere(&site.folder(), Xoshiro256PlusPlus::seed_from_u64(seed));
        let what = format!("{engine}, killed: {is_killed}, {damage} of {}", path.display());
        copy_folder(&site.folder(), &damaged);
        match site.start().await {
            Err(refusal) => {
                assert!(refusal.contains("dynamo salvage"), "{what}: {refusal}");
                assert_undoable(&site, &path, &acknowledged, &what).await;
                copy_folder(&damaged, &site.folder());
                refused += 1;
            }
            Ok(running) => {
                let Losses { lost, failing } = losses(&site, &acknowledged).await;
                // An error tells the reader. A key that is gone or old tells nobody.
                let log = running.output();
                assert!(lost == 0 || log.contains("is corrupt"), "{what}: {lost} lost\n{log}");
                assert!(failing == 0 || log.contains("ERROR"), "{what}: {failing} fail\n{log}");
                if lost + failing == 0 {
                    harmless += 1;
                    continue;
                }
                reported += 1;
            }
        }
        let printed = site.shell.run("dynamo salvage --node 0", 0, "saved").await;
        let _running = site.start().await.unwrap();
        let Losses { lost, failing } = losses(&site, &acknowledged).await;
        assert_eq!(failing, 0, "{what}");
        assert!(lost == 0 || printed.contains("not all could be read"), "{what}: {printed}");
    }
    println!(
        "{engine}, killed: {is_killed}: {harmless} harmless, {reported} reported, {refused} refused"
    );
    assert!(refused > 0);
}

/// The refusal has left the damaged file alone, and with that file put back, nothing is missing.
async fn assert_undoable(site: &Site, path: &Path, acknowledged: &Acknowledged, what: &str) {
    let [intact, damaged] = ["intact", "damaged"].map(|name| site.shell.path(name).join(path));
    let path = site.folder().join(path);
    assert!(fs::read(&path).ok() == fs::read(damaged).ok(), "{what}");
    if path.symlink_metadata().is_ok() {
        remove(&path);
    }
    copy_folder(&intact, &path);
    let _running = site.start().await.expect(what);
    let Losses { lost, failing } = losses(site, acknowledged).await;
    assert_eq!((lost, failing), (0, 0), "{what}");
}

/// Puts, replaces and deletes, both before and after a restart.
async fn fill(site: &Site, is_killed: bool) -> Acknowledged {
    let mut acknowledged = Acknowledged::new();
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    for is_last in [false, true] {
        let (running, node) = (site.start().await.unwrap(), site.node());
        for _ in 0..KEYS {
            let key = rng.random_range(0..KEYS).to_string();
            let context = node.get(&key).await.unwrap().context;
            let new = rng.random_bool(0.8).then(|| value(rng.random::<u32>() as usize, BYTES));
            match &new {
                Some(value) => node.put(&key, &context, value).await.unwrap(),
                None => node.delete(&key, &context).await.unwrap(),
            };
            acknowledged.insert(key, new);
        }
        if !is_last {
            let large = value(KEYS, MIB / 4);
            node.put("large", &crate::clock(""), &large).await.unwrap();
            acknowledged.insert("large".into(), Some(large));
        }
        // At a clean stop, fjall moves its journal into a table.
        if !(is_last && is_killed) {
            stop(running).await;
        }
    }
    acknowledged
}

#[derive(Default)]
struct Losses {
    /// Keys that are not as they were acknowledged.
    lost: usize,
    /// Keys that give an error.
    failing: usize,
}

async fn losses(site: &Site, acknowledged: &Acknowledged) -> Losses {
    let (node, mut losses) = (site.node(), Losses::default());
    for (key, expected) in acknowledged {
        match node.local(key).await {
            Ok(read) => {
                let values = read.entries.iter().map(|entry| &entry.value[..]);
                losses.lost += usize::from(!values.eq(expected.as_deref()));
            }
            Err(Error::Io(_)) => losses.failing += 1,
            Err(error) => panic!("{error}"),
        }
    }
    losses
}

/// Returns the path within the folder, and what it did.
fn damage_somewhere(folder: &Path, mut rng: Xoshiro256PlusPlus) -> (PathBuf, String) {
    let mut files: Vec<(PathBuf, Vec<u8>)> =
        files_in(folder).into_iter().map(|file| (file.clone(), written_part(&file))).collect();
    files.retain(|(_, bytes)| !bytes.is_empty());
    // Most files are tiny, and most data is in the others.
    let weight = |(_, bytes): &(PathBuf, Vec<u8>)| if bytes.len() > 4 * PAGE { 6 } else { 1 };
    let (file, bytes) = files.choose_weighted(&mut rng, weight).unwrap();
    let end = bytes.iter().rposition(|byte| *byte != 0).map_or(1, |last| last + 1);
    let from = *[0, end.saturating_sub(PAGE)].choose(&mut rng).unwrap();
    let at = rng.random_range(from..end);
    let page = at / PAGE * PAGE..end.min((at / PAGE + 1) * PAGE);
    let span = [page.clone(), page, at..end, 0..end].choose(&mut rng).unwrap().clone();
    let around: Vec<&Path> = file.ancestors().take_while(|path| *path != folder).collect();
    let whole = *around.choose(&mut rng).unwrap();

    let kind = *["flip", "zero", "junk", "cut", "remove", "hide"].choose(&mut rng).unwrap();
    match kind {
        "flip" => overwrite(file, at, &[bytes[at] ^ 1 << rng.random_range(0..8)]),
        "zero" => overwrite(file, span.start, &vec![0; span.len()]),
        "junk" => overwrite(file, span.start, &value(at, span.len())),
        "cut" => cut(file, span.start),
        "remove" => remove(whole),
        _ => make_unreadable(whole),
    }
    let target = if ["remove", "hide"].contains(&kind) { whole } else { file };
    (target.strip_prefix(folder).unwrap().into(), format!("{kind} at {at} or {span:?}"))
}
