//! Addresses as SeaweedFS writes them.

use std::fmt;
use std::str::FromStr;

use anyhow::{Context, Result, ensure};

const GRPC_PORT_OFFSET: u16 = 10_000;

/// `HOST:PORT`, or `HOST:PORT.GRPC_PORT` if gRPC is not on the port plus 10,000.
#[derive(Clone, Debug, PartialEq)]
pub struct Address {
    /// An IPv6 address is in brackets.
    host: String,
    pub port: u16,
    pub grpc_port: u16,
}

impl Address {
    pub fn grpc(&self) -> String {
        format!("{}:{}", self.host, self.grpc_port)
    }

    /// Where the agent beside this volume server listens.
    pub fn agent(&self, offset: u16) -> Result<String> {
        let port = self.port.checked_add(offset).with_context(|| {
            format!("the port of {self} plus {offset} is past 65535: lower --agent-port-offset")
        })?;
        Ok(format!("{}:{port}", self.host))
    }

    /// The form that parses to the same address.
    pub fn in_full(&self) -> String {
        format!("{self}.{}", self.grpc_port)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

impl FromStr for Address {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let wrong = || format!("'{text}' is not HOST:PORT or HOST:PORT.GRPC_PORT");
        let (host, ports) = text.rsplit_once(':').with_context(wrong)?;
        let is_plain = |it: char| it.is_ascii_alphanumeric() || "-._:[]".contains(it);
        ensure!(!host.is_empty() && host.chars().all(is_plain), wrong());
        let number = |port: &str| port.parse::<u16>().ok();
        let (port, grpc_port) = match ports.split_once('.') {
            Some((port, grpc_port)) => number(port).zip(number(grpc_port)),
            None => number(ports).and_then(|it| Some((it, it.checked_add(GRPC_PORT_OFFSET)?))),
        }
        .with_context(wrong)?;
        Ok(Self {
            host: host.into(),
            port,
            grpc_port,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ports_follow_from_the_first() {
        let plain: Address = "store-1:8080".parse().unwrap();
        assert_eq!(plain.grpc(), "store-1:18080");
        assert_eq!(plain.agent(20_000).unwrap(), "store-1:28080");
        assert!(plain.agent(60_000).is_err());
        let full: Address = "[::1]:8080.9".parse().unwrap();
        assert_eq!(full.grpc(), "[::1]:9");
        assert_eq!(full.in_full().parse::<Address>().unwrap(), full);
        for bad in [
            "",
            "host",
            ":80",
            "host:",
            "host:65535",
            "http://host:80",
            "a:1.x",
        ] {
            assert!(bad.parse::<Address>().is_err(), "{bad}");
        }
    }
}
