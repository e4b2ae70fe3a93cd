//! Reading big-endian fields from bytes that may end anywhere.

use std::net::IpAddr;

use crate::model::Family;

/// The bytes not yet read. Every read gives `None` past their end.
#[derive(Clone, Copy)]
pub struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether all that is left could be padding.
    pub fn is_spent(&self) -> bool {
        self.0.iter().all(|&byte| byte == 0)
    }

    pub fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        let (head, rest) = self.0.split_at_checked(length)?;
        self.0 = rest;
        Some(head)
    }

    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (head, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*head)
    }

    pub fn u8(&mut self) -> Option<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Option<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_be_bytes)
    }

    pub fn asn(&mut self, four_octets: bool) -> Option<u32> {
        if four_octets { self.u32() } else { self.u16().map(u32::from) }
    }

    pub fn address(&mut self, family: Family) -> Option<IpAddr> {
        match family {
            Family::Ipv4 => self.array::<4>().map(IpAddr::from),
            Family::Ipv6 => self.array::<16>().map(IpAddr::from),
        }
    }

    /// A block that follows its length, which takes two bytes if `wide` and otherwise one.
    pub fn block(&mut self, wide: bool) -> Option<&'a [u8]> {
        let length = if wide { self.u16()? } else { self.u8()?.into() };
        self.take(length.into())
    }
}

/// An unsigned number of up to eight bytes.
pub fn unsigned(bytes: &[u8]) -> u64 {
    match *bytes {
        [a, b, c, d] => u32::from_be_bytes([a, b, c, d]).into(),
        [a, b, c, d, e, f, g, h] => u64::from_be_bytes([a, b, c, d, e, f, g, h]),
        _ => bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)),
    }
}
