//! Looks up hosts for HTTP clients, so that a static program finds the names that others find.

use reqwest::dns::{Addrs, Name, Resolve, Resolving};

/// Give it to every `reqwest` client, with `dns_resolver`.
pub struct SystemResolver;

impl Resolve for SystemResolver {
    fn resolve(&self, name: Name) -> Resolving {
        // The client replaces port 0 with that of its URL.
        let look_up = move || paceline_system::names::addresses_of(name.as_str(), 0);
        Box::pin(async move {
            let addresses = tokio::task::spawn_blocking(look_up).await??;
            Ok(Box::new(addresses.into_iter()) as Addrs)
        })
    }
}
