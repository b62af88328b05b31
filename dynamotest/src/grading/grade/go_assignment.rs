//! Submissions of the original assignment, in Go.
//!
//! Their clock is a struct of their own, which only Go code compiled with it can build and read. So
//! a copy of their package is compiled with the bridge of `go-bridge/`, which serves our HTTP routes.

use std::{
    collections::VecDeque,
    fs, io,
    path::{Path, PathBuf},
    time::Duration,
};

use tokio::sync::Mutex;

use super::{
    submission::NoCluster,
    workplace::{Failure, Workplace, run_to_end},
};

const BRIDGE: [(&str, &str); 4] = [
    ("main.go", include_str!("../../../assignment/go-bridge/main.go")),
    ("clock.go", include_str!("../../../assignment/go-bridge/clock.go")),
    ("node.go", include_str!("../../../assignment/go-bridge/node.go")),
    ("calls.go", include_str!("../../../assignment/go-bridge/calls.go")),
];
/// How `bridge --check-clock` ends if it cannot read the clock.
const UNREADABLE_CLOCK: i32 = 3;

/// Builds the bridge in `scratch`, and returns its path. Nothing is written to `folder`.
pub async fn build(
    folder: &Path,
    scratch: &Path,
    workplace: &Workplace,
    limit: Duration,
) -> Result<PathBuf, NoCluster> {
    let mut version = workplace.command("go");
    version.arg("version");
    let no_go = |failure: Failure| NoCluster::Trouble(format!("{}; install Go", failure.cause));
    run_to_end("`go version`", version, limit).await.map_err(no_go)?;
    let package = find_package(folder).ok_or_else(|| {
        let cause = "there is no package with NewDynamoServer; it belongs in src/mydynamo";
        NoCluster::DidNotBuild(cause.into(), Box::default())
    })?;
    lay_out(&package, scratch, workplace).map_err(|error| {
        NoCluster::Trouble(format!("cannot copy {}: {error}", package.display()))
    })?;

    let bridge = scratch.join("bridge");
    let mut build = workplace.command("go");
    build
        .args(["build", "-trimpath", "-o"])
        .arg(&bridge)
        .arg("dynamotestbridge")
        .current_dir(scratch);
    build
        .env("GOPATH", scratch)
        .env("GO111MODULE", "off")
        .env("GOFLAGS", "")
        .env("CGO_ENABLED", "0");
    // From a cold cache, each of a class's builds would compile Go's whole library at once.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::const_new(());
    let turn = ONE_AT_A_TIME.lock().await;
    run_to_end("the build", build, limit).await?;
    drop(turn);

    let mut check = workplace.command(&bridge);
    check.arg("--check-clock");
    match run_to_end("the check of its clock", check, Duration::from_secs(60)).await {
        Err(Failure { code: Some(UNREADABLE_CLOCK), output, .. }) => Err(NoCluster::Trouble(
            format!("its clock cannot be read: {}", output.excerpt(5).join(" ")),
        )),
        _ => Ok(bridge),
    }
}

/// The folder nearest to the top whose Go files make the server.
fn find_package(folder: &Path) -> Option<PathBuf> {
    let makes_the_server = |file: &PathBuf| {
        fs::read(file)
            .is_ok_and(|text| String::from_utf8_lossy(&text).contains("func NewDynamoServer"))
    };
    let mut queue = VecDeque::from([folder.join("src/mydynamo"), folder.to_owned()]);
    while let Some(next) = queue.pop_front() {
        let (files, folders) = contents(&next).unwrap_or_default();
        if files.iter().any(makes_the_server) {
            return Some(next);
        }
        queue.extend(folders);
    }
    None
}

/// A folder's Go files, but for tests, and its folders. Links could lead anywhere, and are left out.
fn contents(folder: &Path) -> io::Result<(Vec<PathBuf>, Vec<PathBuf>)> {
    let (mut files, mut folders) = (Vec::new(), Vec::new());
    if !fs::symlink_metadata(folder.join("."))?.is_dir() || folder.is_symlink() {
        return Ok((files, folders));
    }
    for entry in fs::read_dir(folder)?.flatten() {
        let (name, kind) = (entry.file_name().to_string_lossy().into_owned(), entry.file_type()?);
        if name.starts_with(['.', '_']) {
            continue;
        } else if kind.is_dir() {
            folders.push(entry.path());
        } else if kind.is_file() && name.ends_with(".go") && !name.ends_with("_test.go") {
            files.push(entry.path());
        }
    }
    folders.sort();
    Ok((files, folders))
}

/// Makes `scratch` a GOPATH with the package, the packages beside it, and the bridge.
fn lay_out(package: &Path, scratch: &Path, workplace: &Workplace) -> io::Result<()> {
    let source = scratch.join("src");
    match package.parent().filter(|parent| parent.ends_with("src") && package.ends_with("mydynamo"))
    {
        Some(parent) => copy_go_files(parent, &source)?,
        None => copy_go_files(package, &source.join("mydynamo"))?,
    }
    let bridge = source.join("dynamotestbridge");
    let _ = fs::remove_dir_all(&bridge);
    fs::create_dir_all(&bridge)?;
    BRIDGE.iter().try_for_each(|(name, text)| fs::write(bridge.join(name), text))?;
    workplace.share(scratch)
}

fn copy_go_files(from: &Path, to: &Path) -> io::Result<()> {
    let (files, folders) = contents(from)?;
    let target = |path: &Path| to.join(path.file_name().unwrap_or_default());
    fs::create_dir_all(to)?;
    files.iter().try_for_each(|file| fs::write(target(file), fs::read(file)?))?;
    folders.iter().try_for_each(|folder| copy_go_files(folder, &target(folder)))
}
