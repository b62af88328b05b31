//! `dynamo certs`: which certificates a cluster needs, and which of them must be made.

mod authority;
mod issuer_name;

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use super::{output, target};
use crate::{
    Config, Error, Peer, Result, address,
    net::{
        certificate::{Facts, expiry_warning},
        tls,
    },
    rpc::Role,
    text,
};
use authority::{Authority, CA_DAYS};

#[derive(clap::Args)]
pub struct Certs {
    /// The cluster's configuration [default: ./config.ini]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where the files go [default: the configuration's tls_dir, or ./certs]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Also make one for a node that will join or move, as ID=HOST:PORT
    #[arg(long, value_name = "ID=HOST:PORT", value_parser = newcomer)]
    add: Vec<Peer>,
    /// Also make client-NAME.pem, for an application that is in client_names
    #[arg(long, value_name = "NAME", value_parser = client_name)]
    client: Vec<String>,
    /// Make all certificates anew, and not only those that expire within 30 days
    #[arg(long)]
    renew: bool,
    /// How long new certificates are valid
    #[arg(long, default_value_t = 730, value_parser = clap::value_parser!(u32).range(1..=i64::from(CA_DAYS)))]
    days: u32,
}

fn newcomer(text: &str) -> Result<Peer> {
    let (id, address) = text.split_once('=').ok_or(Error::Invalid("write ID=HOST:PORT".into()))?;
    address::check_peer(&Peer::new(id, address)).map(|()| Peer::new(id, address))
}

fn client_name(text: &str) -> Result<String, &'static str> {
    let is_a_roles = |name: &String| name.ends_with(".mydynamo.invalid");
    let name = address::host(text).filter(|name| !is_a_roles(name) && !name.contains(':'));
    name.ok_or("use letters, digits, `-`, `_` and `.`, and not the name of a role")
}

/// The alternative names that each certificate needs, by the name of its files.
type Wanted = BTreeMap<String, Vec<String>>;

impl Certs {
    /// Keeps what is in order, so that it can be run again at any time.
    pub fn run(self) -> Result<()> {
        let config = target::load_config(self.config.as_deref())?;
        let folder = self.out.clone().or(config.tls_dir.clone()).unwrap_or("certs".into());
        let authority = Authority::open(&folder)?;
        let wanted = self.wanted(&config, &folder)?;
        for (name, names) in &wanted {
            let file = folder.join(format!("{name}.pem"));
            match self.reason_to_make(&file, names) {
                Some(reason) => {
                    authority.issue(name, names, self.days)?;
                    output::line(format_args!("made {}{reason}", file.display()));
                }
                None => output::line(format_args!("kept {}", file.display())),
            }
        }

        for name in files_in(&folder, ".key").filter(|name| !wanted.contains_key(name)) {
            let Some(id) = name.strip_prefix("node-").map(text::printable) else { continue };
            output::note(format_args!(
                "warning: node {id} has a key but no certificate, and is not in the configuration; \
                 run this again with --add {id}=HOST:PORT"
            ));
        }
        let is_ours = |name: &String| name == "client" || name == Role::Client.certificate_name();
        if config.client_names.is_some_and(|names| !names.iter().any(is_ours)) {
            output::note(
                "client.pem has none of the client_names; --client NAME makes one that has",
            );
        }
        if config.tls_dir.is_none() {
            // A relative path would be read from the configuration's folder, which may be another.
            let folder = std::path::absolute(&folder).unwrap_or(folder);
            let setting = crate::config::quote(&folder.display().to_string());
            output::line(format_args!("To use them, add tls_dir={setting} to the configuration."));
        }
        output::line("A node needs ca.pem and its own two files. Keep ca.key away from the nodes.");
        Ok(())
    }

    fn wanted(&self, config: &Config, folder: &Path) -> Result<Wanted> {
        let of_role = |role: Role| vec![role.certificate_name().to_owned()];
        let mut wanted = Wanted::new();
        // Those that were added on earlier runs are renewed with the names that they have.
        for name in
            files_in(folder, ".pem").filter(|n| n.starts_with("node-") || n.starts_with("client-"))
        {
            let chain = tls::certificates(&folder.join(format!("{name}.pem")))?;
            wanted.extend(Facts::of(&chain[0]).map(|facts| (name, facts.names)));
        }
        wanted.insert("admin".into(), of_role(Role::Admin));
        wanted.insert("client".into(), of_role(Role::Client));
        wanted
            .extend(self.client.iter().map(|name| (format!("client-{name}"), vec![name.clone()])));
        for node in config.nodes.iter().chain(&self.add) {
            let mut names = of_role(Role::Node);
            names.push(address::split(&node.address)?.0);
            names.extend(["localhost", "127.0.0.1", "::1"].map(String::from));
            wanted.insert(format!("node-{}", node.id), names);
        }
        for (name, names) in &mut wanted {
            if name.starts_with("node-") {
                names.extend(config.extra_names.iter().cloned());
            }
            // An IP address has many spellings, and a certificate shows one.
            for name in names.iter_mut() {
                *name = name.parse().map_or(name.clone(), |ip: std::net::IpAddr| ip.to_string());
            }
            names.sort();
            names.dedup();
        }
        Ok(wanted)
    }

    /// The reason is empty where it needs no saying.
    fn reason_to_make(&self, file: &Path, names: &[String]) -> Option<String> {
        if self.renew || !file.exists() {
            return Some(String::new());
        }
        let chain = tls::certificates(file).unwrap_or_default();
        let fault = match chain.first().and_then(|own| Facts::of(own)) {
            None => "cannot be read".into(),
            Some(facts) => {
                let lacking = names.iter().find(|name| !facts.has_name(name));
                let is_trusted =
                    tls::verify(&file.with_file_name(tls::CA_FILE), &chain[0], &chain[1..]).is_ok();
                expiry_warning(facts.expires)
                    .or(lacking.map(|name| format!("lacks the name {name}")))
                    .or((!is_trusted).then(|| "is not of this CA".into()))
                    .or((!authority::has_key_of(file, &facts)).then(|| "has lost its key".into()))?
            }
        };
        Some(format!(", since the old one {fault}"))
    }
}

/// The names of the files with this ending, without it.
fn files_in(folder: &Path, ending: &str) -> impl Iterator<Item = String> {
    let files = fs::read_dir(folder).into_iter().flatten().flatten();
    files.filter_map(move |file| Some(file.file_name().to_str()?.strip_suffix(ending)?.to_owned()))
}
