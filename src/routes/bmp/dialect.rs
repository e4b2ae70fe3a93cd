//! The routers whose BMP differs from what the RFCs lead one to expect.

/// The first FRR that is known to leave its own AS out of the paths that it reports.
const FRR_WITH_PLAIN_PATHS: (u32, u32) = (10, 7);

/// Whose BMP a feed speaks, going by its Initiation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum BmpDialect {
    #[default]
    Standard,
    /// It reports a route as it would send it back: with no local preference, no path id, and maybe its own AS in front.
    /// It ends both views, also one that it does not send.
    Frr { adds_own_as: bool },
    /// It has path ids only in live pre-policy messages, never withdraws a first table's route after policy, and ignores
    /// graceful shutdown. Its Peer Down reason 5 is the end of a session.
    Gobgp,
    /// Its attributes may have no flags.
    Bird,
}

impl BmpDialect {
    pub fn of(sys_name: Option<&str>, description: &str) -> BmpDialect {
        if let Some(version) = description.strip_prefix("FRRouting") {
            let mut numbers = version.trim().split(['.', '-']).map_while(|number| number.parse::<u32>().ok());
            let version = numbers.next().zip(numbers.next());
            return BmpDialect::Frr { adds_own_as: version.is_none_or(|version| version < FRR_WITH_PLAIN_PATHS) };
        }
        // GoBGP describes itself by its version alone, and operators change its name.
        let parts: Vec<_> = description.split('.').collect();
        let is_bare_version = parts.len() == 3 && parts.iter().all(|part| part.parse::<u8>().is_ok());
        match sys_name {
            _ if description.starts_with("BIRD") => BmpDialect::Bird,
            Some("GoBGP") => BmpDialect::Gobgp,
            _ if is_bare_version && matches!(parts[0], "2" | "3" | "4") => BmpDialect::Gobgp,
            _ => BmpDialect::Standard,
        }
    }

    pub fn is_frr(self) -> bool {
        matches!(self, BmpDialect::Frr { .. })
    }

    /// Whether even its pre-policy updates are its own encoding, and not the neighbour's.
    pub fn rebuilds_updates(self) -> bool {
        self.is_frr() || self == BmpDialect::Bird
    }
}
