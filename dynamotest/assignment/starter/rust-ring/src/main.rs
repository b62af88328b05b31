//! Runs the cluster of an ini file: `cargo run -- config.ini`, or `ring.ini` for part three.
//! With `DYNAMO_NODE=2` in the environment, it runs only that node.

use dynamo::{
    launcher::{Config, launch, launch_one},
    ring,
};

#[tokio::main]
async fn main() -> Result<(), String> {
    let path = std::env::args().nth(1).unwrap_or("config.ini".into());
    let config = Config::load(&path).map_err(|cause| format!("{path}: {cause}"))?;
    let n_value = ring::launcher::n_value(&path).map_err(|cause| format!("{path}: {cause}"))?;
    let nodes = match std::env::var("DYNAMO_NODE") {
        _ if n_value > 0 => ring::launcher::launch(&config, n_value).await,
        Ok(text) => {
            let index = text.parse().ok().filter(|index| *index < config.cluster_size);
            let index = index.ok_or(format!("DYNAMO_NODE={text} names no node of {path}"))?;
            launch_one(&config, index).await.map(|node| vec![node])
        }
        Err(_) => launch(&config).await,
    };
    for node in nodes.map_err(|error| error.to_string())? {
        println!("node {} {}", node.id, node.address);
    }
    println!("ready");
    std::future::pending().await
}
