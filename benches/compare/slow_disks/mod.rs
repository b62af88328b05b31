//! Slows or stalls the syncs of real nodes from outside. The tests in `tests/it` use it too.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

use tempfile::TempDir;

pub struct SlowDisks(TempDir);

impl SlowDisks {
    /// Compiles `slow_sync.c` for the `dynamo` at `binary`. Only Linux can load it.
    pub fn new(binary: &str) -> SlowDisks {
        assert_eq!(std::env::consts::OS, "linux", "syncs can be slowed only on Linux");
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let here = folder.path();
        fs::write(here.join("slow_sync.c"), include_str!("slow_sync.c")).unwrap();
        run(here, "cc", &["-shared", "-fPIC", "-o", "slow_sync.so", "slow_sync.c"]);

        // A node is started as `dynamo serve FILE --node I`, so `$4` is its index.
        let script = format!(
            "#!/bin/sh\n\
             export LD_LIBRARY_PATH='{0}' LD_PRELOAD=slow_sync.so SLOW_SYNC_FILE='{0}'/delay-$4\n\
             exec '{binary}' \"$@\"\n",
            here.display()
        );
        fs::write(here.join("script"), script).unwrap();
        // A file that this process wrote could still be open in another test's child, and Linux
        // would then refuse to run it.
        run(here, "install", &["script", "dynamo"]);
        SlowDisks(folder)
    }

    /// What to give `Processes` in place of the binary.
    pub fn binary(&self) -> PathBuf {
        self.0.path().join("dynamo")
    }

    /// Adds this to each sync of the node, also to one that is under way. `Duration::MAX` stalls it.
    pub fn set_delay(&self, node: usize, delay: Duration) {
        // By a rename, so that the node never reads half a number.
        let new = self.0.path().join("new-delay");
        fs::write(&new, delay.as_millis().to_string()).unwrap();
        fs::rename(new, self.0.path().join(format!("delay-{node}"))).unwrap();
    }
}

fn run(folder: &Path, program: &str, arguments: &[&str]) {
    let status = Command::new(program).args(arguments).current_dir(folder).status();
    assert!(status.as_ref().is_ok_and(|status| status.success()), "{program}: {status:?}");
}
