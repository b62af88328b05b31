//! Part three. You write `server`, and add your nodes' own calls to `rpc`.

pub mod launcher;
pub mod rpc;
pub mod server;

#[derive(Clone, Copy)]
pub struct Quorums {
    pub n: usize,
    pub r: usize,
    pub w: usize,
}
