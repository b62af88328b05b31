//! Students' nodes: our solutions, laid over their starters.

use std::{path::Path, process::Command};

use tempfile::TempDir;

use crate::{dynamotest, read, ring_mistakes::Mistake, write};

pub struct Student {
    /// Starts the cluster, from any folder.
    pub command: Vec<String>,
    _folder: TempDir,
}

fn solution(file: &str) -> String {
    read(Path::new(env!("CARGO_MANIFEST_DIR")).join("assignment/solution").join(file))
}

fn starter(language: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(
        dynamotest(&["starter", folder.path().to_str().unwrap(), "--language", language]).0,
        0
    );
    folder
}

#[track_caller]
fn insert_after(text: &str, place: &str, addition: &str) -> String {
    assert_eq!(text.matches(place).count(), 1, "{place}");
    text.replace(place, &format!("{place}\n{addition}"))
}

impl Student {
    /// The Python solution of all three parts, with these mistakes made in it.
    pub fn with_a_ring(mistakes: &[&Mistake]) -> Student {
        let folder = tempfile::tempdir().unwrap();
        let (project, file) = (folder.path().join("node"), folder.path().join("assignment.toml"));
        write(&file, "language = 'python'\nparts = ['ring']");
        let [project_name, file] = [&project, &file].map(|path| path.to_str().unwrap());
        assert_eq!(dynamotest(&["starter", project_name, "--assignment", file]).0, 0);
        for name in ["clock.py", "server.py"] {
            write(project.join("dynamo").join(name), solution(&format!("python/dynamo/{name}")));
        }
        let mut edits: Vec<_> = mistakes.iter().flat_map(|mistake| mistake.edits).collect();
        for name in ["members.py", "placement.py", "server.py", "store.py"] {
            let mut text = solution(&format!("python-ring/dynamo/ring/{name}"));
            edits.retain(|(old, new)| {
                let is_here = text.matches(old).count() == 1;
                if is_here {
                    text = text.replace(old, new);
                }
                !is_here
            });
            write(project.join("dynamo/ring").join(name), text);
        }
        assert!(edits.is_empty(), "the solution has changed: {edits:?}");
        // A version manager's shim would be slow to start, and a ring starts many processes.
        let found =
            Command::new("python3").args(["-c", "import sys; print(sys.executable)"]).output();
        let python = String::from_utf8(found.unwrap().stdout).unwrap().trim().into();
        let main = project.join("main.py").display().to_string();
        Student { command: vec![python, main], _folder: folder }
    }
}

/// In both, a put prints its key, and a put of the key `boom` then fails.
impl Student {
    pub fn with_http() -> Student {
        let folder = starter("python");
        let noise =
            "        print('<b>putting', key)\n        assert key != 'boom', 'no boom here'";
        let server = insert_after(
            &solution("python/dynamo/server.py"),
            "value: bytes) -> VectorClock:",
            noise,
        );
        write(folder.path().join("dynamo/server.py"), server);
        write(folder.path().join("dynamo/clock.py"), solution("python/dynamo/clock.py"));
        let main = folder.path().join("main.py").display().to_string();
        Student { command: vec!["python3".into(), main], _folder: folder }
    }

    pub fn with_tarpc() -> Student {
        let folder = starter("rust");
        let source = |name: &str| folder.path().join("src").join(name);
        let noise = r#"println!("<b>putting {key}"); assert!(key != "boom", "no boom here");"#;
        write(
            source("server.rs"),
            insert_after(&solution("rust/server.rs"), "-> Result<PutReply> {", noise),
        );
        write(source("clock.rs"), solution("rust/clock.rs"));
        let methods = solution("rust/methods.txt");
        write(
            source("rpc.rs"),
            insert_after(&read(source("rpc.rs")), "call on each other go here.", &methods),
        );
        // `.ci/checks/starter` has built the same dependencies there.
        let target = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("starter");
        let mut build = Command::new("cargo");
        build
            .args(["build", "--locked", "--quiet"])
            .current_dir(&folder)
            .env("CARGO_TARGET_DIR", &target);
        assert!(build.status().unwrap().success());
        let program = folder.path().join("dynamo");
        std::fs::copy(target.join("debug/dynamo"), &program).unwrap();
        Student { command: vec![program.display().to_string()], _folder: folder }
    }
}
