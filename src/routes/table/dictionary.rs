//! The numbers of prefixes. Each family has its own, so that an IPv4 prefix takes only five bytes.

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::interner::Interner;
use super::paged::Paged;
use crate::model::Family;

#[derive(Default)]
pub struct Dictionary {
    ipv4: Interner<Ipv4Net, 256>,
    ipv6: Interner<Ipv6Net, 64>,
}

/// The meaning of prefix numbers at one moment.
pub struct Numbering {
    ipv4: Paged<Ipv4Net>,
    ipv6: Paged<Ipv6Net>,
    /// By family, one more than the highest number.
    pub spans: [usize; 2],
    /// Equal generations give equal meanings.
    pub generation: u64,
}

impl Dictionary {
    pub fn len(&self) -> usize {
        self.ipv4.len() + self.ipv6.len()
    }

    pub fn span(&self, family: Family) -> usize {
        [self.ipv4.span(), self.ipv6.span()][family.index()]
    }

    pub fn find(&self, prefix: &IpNet) -> Option<u32> {
        match prefix {
            IpNet::V4(prefix) => self.ipv4.find(prefix),
            IpNet::V6(prefix) => self.ipv6.find(prefix),
        }
    }

    pub fn intern(&mut self, prefix: &IpNet) -> u32 {
        match prefix {
            IpNet::V4(prefix) => self.ipv4.intern(prefix),
            IpNet::V6(prefix) => self.ipv6.intern(prefix),
        }
    }

    pub fn retain(&mut self, family: Family, number: u32) {
        match family {
            Family::Ipv4 => self.ipv4.retain(number),
            Family::Ipv6 => self.ipv6.retain(number),
        }
    }

    pub fn release(&mut self, family: Family, number: u32) {
        match family {
            Family::Ipv4 => self.ipv4.release(number),
            Family::Ipv6 => self.ipv6.release(number),
        }
    }

    pub fn numbering(&self) -> Numbering {
        Numbering {
            ipv4: self.ipv4.values().clone(),
            ipv6: self.ipv6.values().clone(),
            spans: Family::ALL.map(|family| self.span(family)),
            generation: self.ipv4.generation() + self.ipv6.generation(),
        }
    }
}

impl Numbering {
    pub fn prefix(&self, family: Family, number: u32) -> IpNet {
        match family {
            Family::Ipv4 => self.ipv4.get(number).into(),
            Family::Ipv6 => self.ipv6.get(number).into(),
        }
    }
}
