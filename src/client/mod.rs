//! The typed client.

pub mod attempts;
pub(crate) mod interactive;
mod resolve;
mod router;

use std::{
    fmt,
    path::Path,
    sync::{Arc, Once},
    time::Duration,
};

use attempts::Attempt;
pub use resolve::{LastWriteWins, Resolver, SetUnion};
use router::Router;

use crate::{
    Config, Error, GetReply, GossipReply, HeldVersion, KeyPage, Peer, Placement, Quorums, Result,
    Status, address,
    base::{
        KeySize,
        backup::{Import, Imported, RecordPage},
    },
    net::{Link, tls::Identity},
    rpc::{DynamoRequest, DynamoResponse},
};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

/// A client of one node, or of a whole ring. It connects on first use, and again whenever a
/// connection has broken.
///
/// Clones share the connection, and any number of calls may be in flight on it.
///
/// ```no_run
/// # #[tokio::main] async fn main() -> mydynamo::Result<()> {
/// let client = mydynamo::Client::new("127.0.0.1:8080")?;
/// let read = client.get("cart").await?;
/// client.put("cart", &read.context, "milk").await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Client {
    link: Arc<Link>,
    /// Chooses the node for each put, get and delete, in place of `link`.
    router: Option<Arc<Router>>,
    timeout: Duration,
    quorums: Quorums,
}

/// Calls a method, and takes the result out of the reply of the same name.
macro_rules! call {
    ($link:expr, $timeout:expr, $method:ident $arguments:tt) => {
        match $link.call(DynamoRequest::$method $arguments, $timeout).await? {
            DynamoResponse::$method(result) => result,
            _ => Err(Error::Invalid("the node answered another method than it was asked".into())),
        }
    };
}

// After the macro, which it uses.
mod write;

impl Client {
    /// A client of the node at `address` (`host:port`).
    pub fn new(address: &str) -> Result<Client> {
        address::split(address)?;
        Ok(Client::on(Arc::new(Link::new(address))))
    }

    pub(crate) fn on(link: Arc<Link>) -> Client {
        Client { link, router: None, timeout: DEFAULT_TIMEOUT, quorums: Quorums::default() }
    }

    /// A client of the whole ring that this node belongs to. It keeps track of the ring, sends each
    /// put, get and delete to the owner that has been answering fastest, and tries the next node if
    /// one fails or is silent for 200 ms. Each write gets an id, so one that is tried twice happens
    /// once. All other calls still go to this node.
    ///
    /// ```
    /// use mydynamo::{Cluster, Config, VectorClock};
    ///
    /// # #[tokio::main] async fn main() -> mydynamo::Result<()> {
    /// let mut cluster = Cluster::start(Config::new(5, 2, 2)?.with("mode", "ring")?).await?;
    /// let ring = cluster.node(0).whole_ring().await?;
    /// cluster.stop_node(0);
    /// ring.put("key", &VectorClock::new(), "value").await?;
    /// # Ok(()) }
    /// ```
    pub async fn whole_ring(&self) -> Result<Client> {
        let router = Router::new(self.placement().await?, self);
        Ok(Client { router: Some(Arc::new(router)), ..self.clone() })
    }

    /// Makes a call about a key, on the link that is best for it.
    async fn send<T, Call: Future<Output = Result<T>>>(
        &self,
        key: &str,
        is_write: bool,
        call: impl Fn(Arc<Link>, Attempt) -> Call,
    ) -> Result<T> {
        let Some(router) = &self.router else {
            return call(self.link.clone(), Attempt::First).await;
        };
        let silent =
            |_| Err(Error::Timeout(format!("no node answered within {:.1?}", self.timeout)));
        tokio::time::timeout(self.timeout, Box::pin(router.send(self, key, is_write, call)))
            .await
            .unwrap_or_else(silent)
    }

    /// Waits long enough for the node to try every peer in turn, and uses the configuration's TLS.
    pub(crate) fn for_node(config: &Config, node: &Peer) -> Result<Client> {
        let timeout = config.request_timeout * (config.nodes.len() as u32 + 1);
        let client = Client::new(&node.address)?.with_timeout(timeout.max(DEFAULT_TIMEOUT));
        let Some(folder) = &config.tls_dir else { return Ok(client) };
        client.with_tls(folder, if folder.join("admin.key").exists() { "admin" } else { "client" })
    }

    /// A client that uses TLS, with `ca.pem`, `NAME.pem` and `NAME.key` from a folder that
    /// `dynamo certs` made. `name` is `client`, or `admin` to change the membership too.
    pub fn with_tls(&self, folder: impl AsRef<Path>, name: &str) -> Result<Client> {
        let mut link = self.link.like(self.address());
        let identity = Identity::load(folder.as_ref(), name)?;
        if let Some(warning) = identity.renewal_warning() {
            // A program may make many clients.
            static WARNED: Once = Once::new();
            WARNED.call_once(|| tracing::warn!("{warning}"));
        }
        link.tls = Some(identity.connector()?);
        Ok(Client { link: Arc::new(link), router: None, ..self.clone() })
    }

    /// A client of another node, with the same settings.
    pub(crate) fn at(&self, address: &str) -> Client {
        Client { link: Arc::new(self.link.like(address)), router: None, ..self.clone() }
    }

    /// A client whose calls fail with [`Error::Timeout`] after this long. The default is 10 s.
    #[must_use]
    pub fn with_timeout(&self, timeout: Duration) -> Client {
        Client { timeout, ..self.clone() }
    }

    /// A client whose puts, deletes and gets use these quorums.
    #[must_use]
    pub fn with_quorums(&self, quorums: Quorums) -> Client {
        Client { quorums, ..self.clone() }
    }

    /// The address that the client was made with.
    pub fn address(&self) -> &str {
        self.link.address()
    }

    /// Reads a key: no entry if it is missing, and several if puts have conflicted.
    pub async fn get(&self, key: &str) -> Result<GetReply> {
        let call = |link: Arc<Link>, _| async move {
            match (key.to_owned(), self.quorums) {
                (key, quorums) if quorums == Quorums::default() => {
                    call!(link, self.timeout, Get { key })
                }
                (key, quorums) => call!(link, self.timeout, GetWith { key, quorums }),
            }
        };
        self.send(key, false, call).await
    }

    /// Makes the node refuse everything with [`Error::Crashed`] for a while. It keeps its data.
    pub async fn crash(&self, seconds: u64) -> Result<()> {
        call!(self.link, self.timeout, Crash { seconds })
    }

    /// Ends a crash early. It does nothing to a node that is up.
    pub async fn recover(&self) -> Result<()> {
        call!(self.link, self.timeout, Recover {})
    }

    /// Makes the node push its pending versions to the others. In a ring it also repairs.
    ///
    /// A large gossip may outlast the timeout. It fails only if the node stops answering.
    pub async fn gossip(&self) -> Result<GossipReply> {
        self.for_as_long_as_it_answers(async { call!(self.link, Duration::MAX, Gossip {}) }).await
    }

    /// Makes the node give the disk space of replaced and deleted values back now. Like a gossip,
    /// that may outlast the timeout.
    pub async fn compact(&self) -> Result<()> {
        self.for_as_long_as_it_answers(async { call!(self.link, Duration::MAX, Compact {}) }).await
    }

    pub(crate) async fn records(&self, after: &str) -> Result<RecordPage> {
        call!(self.link, self.timeout, Records { after: after.into() })
    }

    pub(crate) async fn import(&self, file: &str, imports: Vec<Import>) -> Result<Vec<Imported>> {
        let call = async { call!(self.link, Duration::MAX, Import { file: file.into(), imports }) };
        self.for_as_long_as_it_answers(call).await
    }

    pub(crate) async fn largest_keys(&self, prefix: &str, count: u32) -> Result<Vec<KeySize>> {
        let prefix = prefix.into();
        let call = async { call!(self.link, Duration::MAX, LargestKeys { prefix, count }) };
        self.for_as_long_as_it_answers(call).await.map(|json| json.0)
    }

    async fn for_as_long_as_it_answers<T>(
        &self,
        call: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let fallen_silent = async {
            loop {
                tokio::time::sleep(self.timeout).await;
                self.status().await?;
            }
        };
        tokio::select! { reply = call => reply, error = fallen_silent => error }
    }

    /// Replaces the node's preference list. A node that is new on it is owed every version.
    pub async fn send_preference_list(&self, nodes: &[Peer]) -> Result<()> {
        call!(self.link, self.timeout, SendPreferenceList { nodes: nodes.to_vec() })
    }

    /// Reads a key from the node's own store alone.
    pub async fn local(&self, key: &str) -> Result<GetReply> {
        call!(self.link, self.timeout, Local { key: key.into() })
    }

    /// Lists up to `limit` live keys that begin with `prefix` and come after `after`.
    pub async fn keys(&self, prefix: &str, after: &str, limit: u32) -> Result<KeyPage> {
        call!(self.link, self.timeout, Keys { prefix: prefix.into(), after: after.into(), limit })
    }

    /// What the node says of itself, also during a crash.
    pub async fn status(&self) -> Result<Status> {
        call!(self.link, self.timeout, Status {}).map(|json| json.0)
    }

    /// A key's versions on the node, with tombstones and pending lists, also during a crash.
    pub async fn inspect(&self, key: &str) -> Result<Vec<HeldVersion>> {
        call!(self.link, self.timeout, Inspect { key: key.into() }).map(|json| json.0)
    }

    /// Which nodes of the ring own which keys.
    pub async fn placement(&self) -> Result<Placement> {
        call!(self.link, self.timeout, Placement {}).map(|json| json.0)
    }

    /// The ids of a key's whole preference list in a ring: its N owners, and then its stand-ins.
    pub async fn owners(&self, key: &str) -> Result<Vec<String>> {
        call!(self.link, self.timeout, Owners { key: key.into() })
    }

    /// The members of the node's ring, with what it thinks of their health.
    pub async fn members(&self) -> Result<Vec<crate::MemberStatus>> {
        call!(self.link, self.timeout, Members {}).map(|json| json.0)
    }

    #[cfg(feature = "unstable")]
    #[doc(hidden)]
    pub async fn call_through(&self, relays: &[Peer]) -> Result<()> {
        call!(self.link, self.timeout, CallThrough { relays: relays.to_vec() })
    }

    /// Makes the node leave its ring. It may be stopped once its [`Status`] says `left`.
    pub async fn leave(&self) -> Result<()> {
        call!(self.link, self.timeout, Leave {})
    }

    /// Takes another node, which is lost for good, out of the ring. Its id cannot be used again.
    pub async fn remove(&self, id: &str) -> Result<()> {
        call!(self.link, self.timeout, Remove { id: id.into() })
    }

    /// The first call after a node's restart may be spent on finding the old connection dead.
    pub(crate) async fn wait_until_up(&self) -> Result<()> {
        if self.status().await.is_err() {
            self.status().await?;
        }
        Ok(())
    }
}

/// A client of a node that may be faulty. It reads no reply longer than `reply_bytes`, and leaves
/// the timing out to its caller.
#[cfg(feature = "unstable")]
pub fn client_with_reply_limit(address: &str, reply_bytes: usize) -> Result<Client> {
    let mut link = Link::new(address);
    link.reply_bytes = reply_bytes;
    Ok(Client { link: Arc::new(link), timeout: Duration::from_secs(3600), ..Client::new(address)? })
}

/// An empty peer call, which only a node may make.
#[cfg(feature = "unstable")]
pub async fn greet_as_a_peer(client: &Client) -> Result<()> {
    call!(client.link, client.timeout, Peer { requests: Vec::new() }).map(drop)
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("address", &self.address()).finish_non_exhaustive()
    }
}
