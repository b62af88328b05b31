//! The folder that `data_dir` means.

use mydynamo::unstable::Ports;

use crate::shell::{Shell, stop};

fn ini(ports: &Ports, data_dir: &str) -> String {
    format!("starting_port={}\ncluster_size=1\nr=1\nw=1\ndata_dir={data_dir}", ports.first())
}

#[tokio::test]
async fn the_home_folder_is_understood_and_other_variables_are_refused() {
    let ports = Ports::reserve(1).unwrap();
    for home in ["~", "$HOME", "${HOME}"] {
        let shell = Shell::with(&ini(&ports, &format!("{home}/data")));
        stop(shell.serve("").await).await;
        assert!(shell.path("data/node-0").exists() && !shell.path(home).exists(), "{home}");
    }
    for (typed, cause) in [
        ("$STATE/data", "variables are not expanded"),
        ("%APPDATA%\\data", "variables are not expanded"),
        ("~bob/data", "only `~/` is expanded"),
        ("`pwd`/data", "variables are not expanded"),
        ("{{ dir }}", "variables are not expanded"),
        ("none", "remove the line"),
        ("> data", "a slip"),
        ("s3://bucket", "a URL is no folder"),
        ("db#2", "put the whole value in quotes"),
    ] {
        Shell::with(&ini(&ports, typed)).refuses("", cause).await;
    }
}

#[tokio::test]
async fn data_in_a_folder_that_an_earlier_release_has_misread_is_found() {
    let ports = Ports::reserve(1).unwrap();
    for (typed, misread) in
        [("~/data", "./~/data"), ("$STATE", "./$STATE"), ("db#2", "db"), ("„db“", "„db“")]
    {
        let shell = Shell::with(&ini(&ports, "plain"));
        let running = shell.serve("").await;
        shell.expect("put k v", 0, "ok");
        stop(running).await;
        shell.run(&format!("mkdir -p '{misread}' && mv plain/node-0 '{misread}'"), 0, "").await;
        shell.configure(&ini(&ports, typed));
        let running = shell.serve("").await;
        assert!(running.output().contains("an earlier release has put its files there"), "{typed}");
        assert_eq!(shell.feed("get k", b"").stdout, b"v");
    }
}

#[tokio::test]
async fn the_quotes_of_any_language_are_no_part_of_a_name() {
    let ports = Ports::reserve(1).unwrap();
    for typed in ["“my data”", "„my data“", "”my data”", "« my data »", "‚my data‘", "「my data」"]
    {
        let shell = Shell::with(&ini(&ports, typed));
        stop(shell.serve("").await).await;
        assert!(shell.path("my data/node-0").exists(), "{typed}");
    }
    for typed in ["„data", "data»"] {
        Shell::with(&ini(&ports, typed)).refuses("", "a quote has no partner").await;
    }
}
