//! A request's query parameters. A mistyped one is an error, since ignoring it changes the request.

use std::{collections::BTreeMap, str::FromStr};

use axum::http::Uri;
use percent_encoding::percent_decode_str;

use crate::{Error, Quorums, Result};

pub struct Query(BTreeMap<String, String>);

impl Query {
    pub fn parse(uri: &Uri, known: &[&str]) -> Result<Query> {
        let text = uri.query().unwrap_or_default();
        percent_decoded(text)?;
        let mut parameters = BTreeMap::new();
        for (name, value) in form_urlencoded::parse(text.as_bytes()).into_owned() {
            if !known.contains(&name.as_str()) {
                let known = known.join(", ");
                return Err(Error::Invalid(format!("unknown parameter {name:?}; known: {known}")));
            }
            if parameters.insert(name.clone(), value).is_some() {
                return Err(Error::Invalid(format!("the parameter {name} is given twice")));
            }
        }
        Ok(Query(parameters))
    }

    /// A missing parameter is empty.
    pub fn text(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    pub fn number<T: FromStr>(&self, name: &str) -> Result<Option<T>> {
        let text = Some(self.text(name)).filter(|text| !text.is_empty());
        let wrong = |_| Error::Invalid(format!("{name} must be a whole number, 0 or more"));
        text.map(str::parse).transpose().map_err(wrong)
    }

    pub fn quorums(&self) -> Result<Quorums> {
        let quorum = |name: &str| self.0.get(name).map(|text| text.parse()).transpose();
        Ok(Quorums { r: quorum("r")?, w: quorum("w")?, pr: quorum("pr")?, pw: quorum("pw")? })
    }
}

pub fn percent_decoded(text: &str) -> Result<String> {
    let decoded = percent_decode_str(text).decode_utf8();
    decoded
        .map(Into::into)
        .map_err(|_| Error::Invalid("the URL is not percent-encoded UTF-8".into()))
}
