//! Taking ports, and finding free ones.

use std::{
    io,
    net::{Ipv4Addr, SocketAddr, TcpListener, ToSocketAddrs, UdpSocket},
};

use socket2::{Domain, Socket, Type};

use crate::{Error, Result, limits};

pub fn resolve(host: &str, port: u16) -> Result<SocketAddr> {
    let first = (host, port)
        .to_socket_addrs()
        .and_then(|mut found| found.next().ok_or_else(|| io::ErrorKind::NotFound.into()));
    first.map_err(|error| {
        Error::Io(format!("cannot find the address of {host}: {error}; check the name"))
    })
}

/// Listens on a port, or says which one could not be had.
pub fn listen(address: SocketAddr) -> Result<TcpListener> {
    let bind = || {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        // Lets a node restart at once. On Windows it would let two nodes share a port.
        socket.set_reuse_address(cfg!(unix))?;
        socket.bind(&address.into())?;
        socket.listen(limits::CONNECTIONS as i32)?;
        socket.set_nonblocking(true)?;
        Ok(socket.into())
    };
    let port = address.port();
    bind().map_err(|error: io::Error| match error.kind() {
        io::ErrorKind::AddrInUse => Error::Io(format!(
            "port {port} is taken ({address}); stop the program that uses it, or choose another \
             port in starting_port, nodes or --listen"
        )),
        _ => Error::Io(format!(
            "cannot listen on {address}: {error}; check the host and the port, and on a host \
             with one node use --node"
        )),
    })
}

/// Free consecutive ports on loopback, which no other `Ports` takes while this one lives.
///
/// A TCP port must be let go before a child process can take it, and while its node restarts. So
/// the UDP ports of the same numbers are held instead, as a sign to all other test processes.
#[derive(Debug)]
pub struct Ports {
    first: u16,
    _signs: Vec<UdpSocket>,
}

impl Ports {
    /// Some may be in TIME_WAIT, which a server with SO_REUSEADDR does not mind.
    pub fn reserve(count: usize) -> Result<Ports> {
        Self::find(count, true)
    }

    /// Ports that any server can take. A machine can run out of these for a minute.
    #[cfg(feature = "unstable")]
    pub fn reserve_unused(count: usize) -> Result<Ports> {
        Self::find(count, false)
    }

    fn find(count: usize, may_reuse: bool) -> Result<Ports> {
        let mut last_error = io::Error::other("too many ports were asked for");
        for _ in 0..if may_reuse { 200 } else { 10 } {
            // Below the range from which systems give ports to outgoing connections. Runs of ports
            // begin at multiples of 8, so that few gaps are left between them.
            let first = rand::random_range(10_000..31_000) / 8 * 8;
            match (first..).take(count).map(|port| Self::claim(port, may_reuse)).collect() {
                Ok(signs) => return Ok(Ports { first, _signs: signs }),
                Err(error) => last_error = error,
            }
        }
        Err(Error::Io(format!("found no {count} free consecutive ports: {last_error}")))
    }

    fn claim(port: u16, may_reuse: bool) -> io::Result<UdpSocket> {
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, port));
        let sign = UdpSocket::bind(address)?;
        // Bound but never listening, and reusable in the end: a child that another thread forks just
        // now inherits this socket for a moment, and must not keep the node from its port.
        let probe = Socket::new(Domain::IPV4, Type::STREAM, None)?;
        probe.set_reuse_address(cfg!(unix) && may_reuse)?;
        probe.bind(&address.into())?;
        probe.set_reuse_address(cfg!(unix))?;
        Ok(sign)
    }

    pub fn first(&self) -> u16 {
        self.first
    }
}

#[test]
fn a_port_in_time_wait_is_not_unused() {
    let ports = Ports::reserve_unused(1).unwrap();
    let port = ports.first();
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).unwrap();
    let client = std::net::TcpStream::connect((Ipv4Addr::LOCALHOST, port)).unwrap();
    // The side that closes first is the one that waits.
    drop(listener.accept().unwrap());
    drop((client, listener, ports));
    assert!(Ports::claim(port, false).is_err());
}
