//! The scripts and pictures of docs/students/README.md.

use std::{
    fs,
    path::{Path, PathBuf},
};

use crate::dynamotest;

fn files() -> impl Iterator<Item = PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/students/stages");
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path())
}

#[test]
fn each_script_passes_and_draws_the_picture_beside_it() {
    let scripts: Vec<_> = files().filter(|path| path.extension() == Some("dyn".as_ref())).collect();
    assert!(!scripts.is_empty());
    let folder = tempfile::tempdir().unwrap();
    for script in scripts {
        let kept = script.with_extension("svg");
        let drawn = folder.path().join(kept.file_name().unwrap());
        let script = script.to_str().unwrap();
        let (code, output) = dynamotest(&["run", script, "--diagram", drawn.to_str().unwrap()]);
        assert_eq!(code, 0, "{script}: {output}");
        assert!(
            fs::read(&kept).ok() == Some(fs::read(drawn).unwrap()),
            "the picture has changed; run `dynamotest run {script} --diagram {}`, and check that \
             the guide still describes it",
            kept.display()
        );
    }
}
