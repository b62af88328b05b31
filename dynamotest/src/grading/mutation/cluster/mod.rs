//! A cluster in memory, whose nodes have one design and perhaps one mistake.
//!
//! | file | job |
//! |---|---|
//! | `nodes` | what the nodes hold |
//! | `peers` | the calls between them |
//! | `calls`, `gossip` | the clients' calls |

mod calls;
mod gossip;
mod nodes;
mod peers;

pub use nodes::Cluster;
