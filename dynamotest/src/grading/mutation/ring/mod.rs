//! A ring in memory, whose nodes have one design and perhaps one mistake.
//!
//! It is a model, and no answer to part three: a Merkle tree is only the bytes that one would cost,
//! and a node may look into another's store once a message has got through.
//!
//! | file | job |
//! |---|---|
//! | `nodes` | what the nodes know and hold, and a call between two |
//! | `requests` | the clients' calls |
//! | `gossip` | heartbeats, handoff and repair |

mod gossip;
mod nodes;
mod requests;

pub use nodes::Ring;
