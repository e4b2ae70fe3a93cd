//! Datagrams in any form, laid out field by field from the specifications.

/// An information element and its value.
pub type Field = (u16, Vec<u8>);

pub fn words(numbers: &[u32]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_be_bytes()).collect()
}

pub fn shorts(numbers: &[u16]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_be_bytes()).collect()
}

pub fn word(element: u16, value: u32) -> Field {
    (element, value.to_be_bytes().to_vec())
}

pub fn long(element: u16, value: u64) -> Field {
    (element, value.to_be_bytes().to_vec())
}

pub fn set(id: u16, body: &[u8]) -> Vec<u8> {
    [&shorts(&[id, 4 + body.len() as u16]), body].concat()
}

pub fn ipfix(domain: u32, sets: &[Vec<u8>]) -> Vec<u8> {
    let sets = sets.concat();
    [shorts(&[10, 16 + sets.len() as u16]), words(&[0, 0, domain]), sets].concat()
}

pub fn netflow9(domain: u32, sets: &[Vec<u8>]) -> Vec<u8> {
    [shorts(&[9, 0]), words(&[0, 0, 0, domain]), sets.concat()].concat()
}

fn described(set_id: u16, head: &[u16], fields: &[Field]) -> Vec<u8> {
    let specifiers = fields.iter().flat_map(|(element, value)| [*element, value.len() as u16]);
    set(set_id, &shorts(&head.iter().copied().chain(specifiers).collect::<Vec<_>>()))
}

pub fn template(id: u16, fields: &[Field]) -> Vec<u8> {
    described(2, &[id, fields.len() as u16], fields)
}

pub fn data(id: u16, fields: &[Field]) -> Vec<u8> {
    set(id, &fields.iter().flat_map(|(_, value)| value.clone()).collect::<Vec<u8>>())
}

/// An IPFIX template and one record.
pub fn record(id: u16, fields: &[Field]) -> Vec<u8> {
    [template(id, fields), data(id, fields)].concat()
}

/// An IPFIX options template, whose first field is its scope, and one record.
pub fn options(id: u16, fields: &[Field]) -> Vec<u8> {
    [described(3, &[id, fields.len() as u16, 1], fields), data(id, fields)].concat()
}

pub fn netflow9_record(id: u16, fields: &[Field]) -> Vec<u8> {
    [described(0, &[id, fields.len() as u16], fields), data(id, fields)].concat()
}

pub fn netflow9_options(id: u16, fields: &[Field]) -> Vec<u8> {
    [described(1, &[id, 4, 4 * (fields.len() as u16 - 1)], fields), data(id, fields)].concat()
}

/// 1,000 bytes to 10.1.0.1, and more fields.
pub fn flow_fields(more: &[Field]) -> Vec<Field> {
    [&[word(12, 0x0a01_0001), word(1, 1000)], more].concat()
}

/// One record of 1,000 bytes to 10.1.0.1 over 3 seconds, from interface 9 to 1.
pub fn netflow5(sampling: u16) -> Vec<u8> {
    let record = words(&[0, 0x0a01_0001, 0, 0x0009_0001, 1, 1000, 5000, 8000, 0, 0, 0, 0]);
    [shorts(&[5, 1]), vec![0; 18], shorts(&[sampling]), record].concat()
}

pub fn opaque(bytes: &[u8]) -> Vec<u8> {
    [&words(&[bytes.len() as u32]), bytes, &[0; 3][..bytes.len().wrapping_neg() % 4]].concat()
}

pub fn tagged(format: u32, body: &[u8]) -> Vec<u8> {
    [words(&[format]), opaque(body)].concat()
}

pub fn sflow(agent: [u8; 4], samples: &[Vec<u8>]) -> Vec<u8> {
    [words(&[5, 1]), agent.to_vec(), words(&[0, 0, 0, samples.len() as u32]), samples.concat()].concat()
}

/// One 1,000-byte frame in 100, sampled at interface `source`.
pub fn sflow_sample(source: u32, input: u32, output: u32, frame: &[u8]) -> Vec<u8> {
    let header = tagged(1, &[words(&[1, 1000, 4]), opaque(frame)].concat());
    tagged(1, &[words(&[0, source, 100, 0, 0, input, output, 1]), header].concat())
}

/// The header of a 986-byte packet to 10.1.0.1.
pub fn ipv4_header() -> Vec<u8> {
    words(&[0x4500_03da, 0, 0x4011_0000, 0xc000_0201, 0x0a01_0001])
}

/// The header of a 986-byte packet to 2001:db8::1.
pub fn ipv6_header() -> Vec<u8> {
    words(&[0x6000_0000, 0x03b2_1140, 0xfd00_0000, 0, 0, 1, 0x2001_0db8, 0, 0, 1])
}

/// Ethernet addresses, then types, tags and labels, then the payload.
pub fn frame(between: &[u16], payload: &[u8]) -> Vec<u8> {
    [&[2; 12][..], &shorts(between), payload].concat()
}

/// An sFlow counter sample. `bundle` is the aggregate's index and LACP's state.
pub fn sflow_counters(index: u32, speed: f64, is_up: bool, out_octets: u64, bundle: Option<(u32, u8)>) -> Vec<u8> {
    let long = |value: u64| value.to_be_bytes().to_vec();
    let status = words(&[1, if is_up { 3 } else { 1 }]);
    let counts = [long(out_octets / 2), vec![0; 24], long(out_octets), vec![0; 24]].concat();
    let mut records = vec![tagged(1, &[words(&[index, 6]), long(speed as u64), status, counts].concat())];
    records.extend(
        bundle.map(|(id, state)| tagged(7, &[vec![0; 16], words(&[id]), vec![0, state, 0, 0], vec![0; 32]].concat())),
    );
    tagged(2, &[words(&[0, index, records.len() as u32]), records.concat()].concat())
}
