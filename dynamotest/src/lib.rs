//! The test harness of mydynamo. It drives clusters through the public RPCs alone.
//!
//! ```
//! use dynamotest::TestCluster;
//!
//! # #[tokio::main] async fn main() {
//! let cluster = TestCluster::start(3, 1, 1).await;
//! cluster.put(0, "cart", "milk").await;
//! cluster.put(1, "cart", "eggs").await;
//! cluster.gossip(1).await;
//! let read = cluster.assert_get(0, "cart", &["milk {0:1}", "eggs {1:1}"]).await;
//! cluster.put_over(0, "cart", read.context, "both").await;
//! cluster.assert_get(0, "cart", &["both {0:2,1:1}"]).await;
//! # }
//! ```
//!
//! # The source, from the inside out
//!
//! Each module imports only those that are named before it, and a test keeps it so.
//!
//! | modules | job |
//! |---|---|
//! | `clock`, `markup`, `saved` | a vector clock that shares no code with the node's, writing HTML, and reading text as it was saved |
//! | `scratch`, `output`, `process` | temporary folders, a child process, and what it prints |
//! | `script`, `shrink` | scenarios as text: reading and shortening them |
//! | `harness` | the helpers above |
//! | `relay` | showing, holding and losing the messages between real nodes |
//! | `play`, `picture` | playing a script, and traces and diagrams of the run |
//! | `sim` | the simulator |
//! | `grading` | the assignment's rules, and grading a submission or a class by them |
//! | `assignment` | an instructor's `assignment.toml`, and the starter and the Gradescope bundle that come from it |
//! | `lab` | a page on which to step a cluster, message by message |
//! | `experiment` | measurements on real nodes, with tables and plots |
//! | `cli` | the `dynamotest` command |

#![forbid(unsafe_code)]

mod assignment;
mod cli;
mod clock;
mod experiment;
mod grading;
mod harness;
mod lab;
mod markup;
mod output;
mod picture;
mod play;
mod process;
mod relay;
mod saved;
mod scratch;
mod script;
mod shrink;
mod sim;

pub use harness::{Nodes, Processes, TestCluster, eventually};
pub(crate) use process::Process;

/// For this project's own binary and tests. **Anything here may change in any release.**
#[doc(hidden)]
pub mod internal {
    pub use crate::{
        cli::run_command,
        grading::{grade::Suite, rubric::scenarios},
        process::Process,
        sim::simulate,
    };
}
