//! Runs the cluster of an ini file: `cargo run -- config.ini`.

use dynamo::launcher::{Config, launch};

#[tokio::main]
async fn main() -> Result<(), String> {
    let path = std::env::args().nth(1).unwrap_or("config.ini".into());
    let config = Config::load(&path).map_err(|cause| format!("{path}: {cause}"))?;
    let nodes = launch(&config).await.map_err(|error| error.to_string())?;
    for node in nodes {
        println!("node {} {}", node.id, node.address);
    }
    println!("ready");
    std::future::pending().await
}
