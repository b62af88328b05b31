//! Sockets, and tarpc on them.
//!
//! | file | job |
//! |---|---|
//! | `server` | serving one connection, with tarpc's channel |
//! | `link` | calling one address, with tarpc's client |
//! | `peers` | a node's links to the others, and bundling its calls |
//! | `codec`, `transport` | messages as bytes, on a socket |
//! | `slots`, `watched`, `intake` | bounds on connections, and on what each can make a node hold |
//! | `files` | how many open files a process needs |
//! | `tls`, `certificate`, `ports`, `tokio_host` | certificates, listening, and real time |

pub mod certificate;
pub mod codec;
pub mod files;
mod intake;
mod link;
mod peers;
pub mod ports;
pub mod server;
pub mod slots;
pub mod tls;
mod tokio_host;
mod transport;
mod watched;

use std::{io, time::Duration};

use socket2::{SockRef, TcpKeepalive};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
};

pub use link::Link;
pub use peers::Links;
pub use tokio_host::TokioHost;
pub use watched::Watched;

/// A connection, whatever it runs over.
pub trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}

/// tarpc sets neither option. Without the first, small replies wait for delayed acknowledgements.
/// Without the second, a connection to a host that lost power stays open for ever.
pub fn tune(stream: &TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    SockRef::from(stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(Duration::from_secs(30)))
}
