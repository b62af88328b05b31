use super::*;

const CLEAN: &str = "[mydynamo]\nstarting_port=8080\nr_value=2\nw_value=3\ncluster_size=5\n";

fn load(bytes: impl AsRef<[u8]>) -> Result<Config> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("my.ini");
    std::fs::write(&path, bytes).unwrap();
    Config::load(path)
}

#[test]
fn every_way_to_save_a_file_gives_the_same_cluster() {
    let marked = format!("\u{FEFF}{CLEAN}");
    let forms: Vec<Vec<u8>> = vec![
        CLEAN.to_uppercase().into(),
        CLEAN.replace("_value", "").to_uppercase().into(),
        CLEAN.replace("[mydynamo]\n", "").into(),
        CLEAN.replace('=', " : ").into(),
        CLEAN.replace('\n', " ; a=b, isn't it\n").into(),
        CLEAN.replace('\n', "#note\n").into(),
        CLEAN.replace("=2", "=\"2\" # two").replace("=3", "='3'").replace("=5", "=“5”").into(),
        CLEAN.replace('\n', "\r\n\t ").into(),
        CLEAN.replace('\n', "\r").into(),
        format!("{CLEAN}r=2").into(),
        marked.clone().into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        CLEAN.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        [b"; caf\xe9 C:\\dir\\\n", CLEAN.trim_end().as_bytes(), b" # na\xefve"].concat(),
    ];
    let clean = Config::new(5, 2, 3).unwrap();
    for form in forms {
        assert_eq!(load(&form).as_ref(), Ok(&clean), "{}", text::printable(&form));
    }
}

#[test]
fn a_wrong_file_gets_its_name_the_key_and_the_cure() {
    let add = |line: &str| format!("{CLEAN}{line}");
    let cases = [
        (
            CLEAN.replace("cluster_size", "clustersize"),
            "line 5: unknown key `clustersize`; the nearest known key is cluster_size",
        ),
        (CLEAN.replace("w_value=3\n", ""), "w_value is missing; add a line such as w_value=1"),
        (CLEAN.replace("=2", "=0"), "r_value is `0`; set it to a whole number from 1 to 5"),
        (CLEAN.replace("=3", "=6"), "w_value is `6`; set it to a whole number from 1 to 5"),
        (CLEAN.replace("8080", "65533"), "set starting_port to 65531 or less"),
        (CLEAN.replace("r_value=", "r_value "), "line 3: `r_value 2` is no setting"),
        (CLEAN.replace("mydynamo", "dynamo"), "write [mydynamo]"),
        (add("partitions=16"), "partitions belongs to ring mode"),
        (
            add("mode=ring\nn=2"),
            "w_value is `3`; set it to a whole number from 1 to 2, which is n_value",
        ),
        (add("mode=ring\nn_value=6"), "n_value is `6`"),
        (add("mode=ring\nweights=1,2"), "give 5 whole numbers"),
        (add("mode=ring\nversioning=vector"), "always dotted in ring mode"),
        (add("storage=redb"), "add a line such as data_dir=data"),
        (add("sync=50ms"), "sync is about a disk"),
        (add("data_dir=d\nstorage=memory"), "nothing would be kept"),
        (add("nodes=a:1"), "starting_port contradicts nodes"),
        (CLEAN.replace("starting_port=8080", "nodes=a:1, b"), "nodes: `b` is no address"),
        (CLEAN.replace("starting_port=8080", "nodes=a:1, A:1"), "has A:1 twice"),
        (CLEAN.replace("starting_port=8080", "nodes=a:1"), "nodes lists 1; remove cluster_size"),
        (add("allow_crash=maybe"), "set it to yes or no"),
        (add("R=1"), "r_value is set twice"),
        (add("request_timeout=5"), "request_timeout is `5`; set it to a duration with its unit"),
        (add("gossip_interval=0s"), "gossip_interval is `0s`; set it to off, or"),
        (add("versioning=lww"), "one of: vector, vector_lenient"),
        (add("host=localhost:80"), "without a port"),
        (add("host='localhost"), "host: a quote is not closed"),
    ];
    for (file, expected) in cases {
        let Err(Error::Config(message)) = load(&file) else { panic!("accepted: {file}") };
        assert!(message.contains("my.ini") && message.contains(expected), "{message}");
    }
}

#[test]
fn hosts_may_be_names_or_addresses_and_paths_keep_their_backslashes() {
    let config =
        load("r=1\nw=1\nnodes: db1.example:1, 10.0.0.2:2,[::1]:3\ndata_dir=new\\table\\").unwrap();
    assert_eq!(
        config.nodes.iter().map(Peer::address).collect::<Vec<_>>(),
        ["db1.example:1", "10.0.0.2:2", "[::1]:3"]
    );
    let data_dir = config.disk.unwrap().data_dir;
    assert!(data_dir.is_absolute() && data_dir.ends_with("new\\table\\"), "{data_dir:?}");
}

#[test]
fn a_list_may_take_several_lines_and_a_file_may_be_shared() {
    let read =
        |text: &str| load(format!("[mydynamo]\nr=1\nw=1\n{text}")).map(|config| config.nodes);
    let expected = read("nodes=a:1, [::1]:2, c:3").unwrap();
    for form in [
        "nodes=a:1,\n[::1]:2,\nc:3",
        "nodes=\n  a:1 # first\n  [::1]:2\n\n  c:3\nmode=course",
        "nodes=a:1 \\\n [::1]:2 \\\n c:3",
        "nodes=a:1\n\t[::1]:2\n\tc:3",
        "[other]\nhost=db\nodd line\n[MyDynamo]\nnodes=a:1 [::1]:2 c:3\n[last]\nr=7",
    ] {
        assert_eq!(read(form).as_ref(), Ok(&expected), "{form}");
    }
    for (form, cause) in [
        ("nodes=a:1;b:2", "separate the items with commas"),
        ("nodes=a:1 ; b:2", "separate the items with commas"),
        ("nodes=a:1\nb:2", "end the line before it with a comma"),
        ("nodes=a:1\nmode=ring\ncluster_name=shop#2", "put the whole value in quotes"),
        ("nodes=a:1\nextra_names=a.example ; b.example", "separate the items with commas"),
        ("nodes=a:1\nmemory_limit=512", "with its unit"),
        ("nodes=a:1\nclient_names=shop", "add tls_dir"),
        ("nodes=a:1\nextra_names=shop:80", "without a port"),
    ] {
        let error = read(form).unwrap_err().to_string();
        assert!(error.contains(cause), "{form}: {error}");
    }
}
