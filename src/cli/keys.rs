//! `dynamo keys`.

use super::{output, survey::Survey, target::Target};
use crate::{KeyPage, Result, base::KeySize, limits, text};

#[derive(clap::Args)]
pub struct Keys {
    /// Only keys that begin with this
    #[arg(long, default_value = "", hide_default_value = true)]
    prefix: String,
    /// Only keys after this one
    #[arg(long, default_value = "", hide_default_value = true)]
    after: String,
    /// At most this many [default: all]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    limit: Option<u32>,
    /// List the N keys with the most bytes, and their numbers of siblings. The nodes read all values
    #[arg(long, value_name = "N", conflicts_with_all = ["after", "limit"], value_parser = clap::value_parser!(u32).range(1..=limits::KEYS_PER_PAGE as i64))]
    largest: Option<u32>,
    #[command(flatten)]
    target: Target,
}

impl Keys {
    pub async fn run(self) -> Result<()> {
        match self.largest {
            Some(count) => self.list_largest(count).await,
            None => self.list_in_order().await,
        }
    }

    /// A key counts with its largest copy. The nodes take turns, so that the others serve at full speed.
    async fn list_largest(self, count: u32) -> Result<()> {
        let (mut largest, mut errors) = (Vec::new(), Vec::new());
        let clients = Survey::of_whole_cluster(&self.target).await?.clients;
        for client in &clients {
            match client.largest_keys(&self.prefix, count).await {
                Ok(sizes) => largest.extend(sizes),
                Err(error) => errors.push((client.address(), error)),
            }
            KeySize::keep_largest(&mut largest, count as usize);
        }
        if errors.len() == clients.len() {
            return Err(errors.swap_remove(0).1);
        }
        for (address, error) in errors {
            output::note(format_args!("warning: the keys of {address} are left out: {error}"));
        }
        let mut rows = vec![["bytes", "siblings", "key"].map(String::from).to_vec()];
        for KeySize { key, bytes, siblings } in &largest {
            rows.push(vec![bytes.to_string(), siblings.to_string(), key.clone()]);
        }
        self.target.output.show(&largest, text::table(&rows));
        Ok(())
    }

    async fn list_in_order(self) -> Result<()> {
        let client = self.target.client()?;
        let mut all = KeyPage { keys: Vec::new(), next: Some(self.after) };
        let mut left = self.limit.unwrap_or(u32::MAX);
        while let Some(after) = all.next.as_ref().filter(|_| left > 0) {
            let page =
                client.keys(&self.prefix, after, left.min(limits::DEFAULT_KEYS_PER_PAGE)).await?;
            left = left.saturating_sub(page.keys.len() as u32);
            all.next = page.next;
            if self.target.output.json {
                all.keys.extend(page.keys);
            } else {
                let lines: String =
                    page.keys.iter().map(|key| text::printable(key) + "\n").collect();
                output::bytes(lines.as_bytes())?;
            }
        }
        if self.target.output.json {
            output::line(serde_json::json!(all));
        }
        Ok(())
    }
}
