//! Sites by their names, as people type or paste them.

use anyhow::Result;
use regrow::Request;

use crate::status::Status;

#[derive(clap::Args)]
pub struct Sites {
    /// The rack or server of every shard, lost ones too, by any names, such as a,b,a,c,b,c
    #[arg(long, value_parser = parse_list, value_name = "SITES")]
    sites: Option<List>,
    /// The site that rebuilds, which may be a new one [default: the best that is found]
    #[arg(long, requires = "sites", value_parser = parse_name, value_name = "SITE")]
    at: Option<String>,
}

/// To clap, a `Vec` would be several arguments.
type List = Box<[String]>;

fn parse_list(text: &str) -> Result<List, String> {
    let text = text.trim_matches(|it: char| it.is_whitespace() || it == '\u{feff}');
    let inner = |[open, close]: [char; 2]| text.strip_prefix(open)?.strip_suffix(close);
    let brackets = [['[', ']'], ['(', ')'], ['{', '}']];
    let text = brackets.into_iter().find_map(inner).unwrap_or(text);
    let text = text.trim().trim_end_matches([',', ';']);
    let separator = [',', ';', '\n', '\t']
        .into_iter()
        .find(|&it| text.contains(it));
    match separator {
        Some(separator) => text.split(separator).map(parse_name).collect(),
        None => text.split_whitespace().map(parse_name).collect(),
    }
}

fn parse_name(text: &str) -> Result<String, String> {
    let name = text.trim().trim_matches(['"', '\'', '“', '”', '‘', '’']);
    let is_stray = |it: char| it.is_control() || ",;=[](){}\"".contains(it);
    match name.chars().find(|&it| is_stray(it)) {
        _ if name.is_empty() => Err("a site's name is empty".into()),
        Some(stray) => Err(format!(
            "{name:?} has {stray:?}, so it is not the name of one site"
        )),
        None => Ok(name.into()),
    }
}

impl Sites {
    /// The sites of the shards, and then the one that rebuilds.
    fn names(&self) -> impl Iterator<Item = &String> {
        self.sites.iter().flatten().chain(&self.at)
    }

    /// A site's number is the place where it is first named.
    fn number(&self, name: &String) -> u32 {
        self.names().take_while(|it| *it != name).count() as u32
    }

    pub fn name(&self, site: u32) -> String {
        self.names().nth(site as usize).cloned().unwrap_or_default()
    }

    /// Whether a site holds no shard.
    pub fn is_new(&self, name: &String) -> bool {
        !self.sites.iter().flatten().any(|it| it == name)
    }

    /// Adds them to a request for a code with so many shards.
    pub fn add_to(&self, request: Request, shards: usize) -> Result<Request> {
        let Some(sites) = &self.sites else {
            return Ok(request);
        };
        if sites.len() != shards {
            return Err(Status::Usage.error(format!(
                "--sites lists {}, but needs the site of each of the {shards} shards, lost ones too",
                sites.len()
            )));
        }
        let plain = |name: &String| name.trim_end_matches('.').to_lowercase();
        for name in self.names() {
            if let Some(other) = self
                .names()
                .find(|it| *it != name && plain(it) == plain(name))
            {
                let why = format!(
                    "{name:?} and {other:?} may be one site or two: spell them alike, or further apart"
                );
                return Err(Status::Usage.error(why));
            }
        }
        let request = request.sites(sites.iter().map(|it| self.number(it)));
        let at = self
            .at
            .iter()
            .filter(|it| !(self.is_new(it) && plain(it) == "best"));
        Ok(at.fold(request, |request, at| request.at(self.number(at))))
    }
}
