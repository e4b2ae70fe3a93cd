use std::net::Ipv4Addr;

use super::*;

/// MEDs by prefix and path id.
type Model = BTreeMap<(IpNet, u32), u32>;

fn prefix(number: u32) -> IpNet {
    IpNet::new(Ipv4Addr::from(number << 8).into(), 24).unwrap()
}

fn contents(column: &Column, paths: &Paged<Path>, numbering: &Numbering) -> BTreeMap<IpNet, u32> {
    let mut routes = BTreeMap::new();
    column.for_each(|number, path| _ = routes.insert(numbering.prefix(Family::Ipv4, number), paths.get(path).med));
    routes
}

#[test]
fn tables_and_their_snapshots_agree_with_plain_maps() {
    let mut rng = fastrand::Rng::with_seed(4);
    let mut store = PrefixStore::new(usize::MAX);
    let mut tables: [(RouteTable, Model); 3] = Default::default();
    let mut earlier = Vec::new();
    for round in 0..24 {
        for (position, (table, model)) in tables.iter_mut().enumerate() {
            for _ in 0..[1500, 60, 700][position] {
                let (prefix, path_id) = (prefix(round * 100 + rng.u32(..3000)), (position == 2).then(|| rng.u32(..3)));
                let path = (rng.u8(..3) > 0).then(|| Path { med: rng.u32(..500), ..Path::default() });
                table.apply(&mut store, [(prefix, path_id)].into_iter(), path.as_ref()).unwrap();
                match path {
                    Some(path) => model.insert((prefix, path_id.unwrap_or(0)), path.med),
                    None => model.remove(&(prefix, path_id.unwrap_or(0))),
                };
            }
            let mut best = BTreeMap::new();
            for (&(prefix, _), &med) in model.iter() {
                best.entry(prefix).and_modify(|least: &mut u32| *least = med.min(*least)).or_insert(med);
            }
            assert_eq!(table.len(), best.len());
            assert_eq!(PrefixSet::union([table.column()]).iter().count(), best.len());
            earlier.push((table.column().clone(), table.paths().clone(), store.numbering(), best));
        }
        if round % 7 == 6 {
            tables[rng.usize(..3)] = Default::default();
        }
        store.reclaim(500);
    }
    assert!(earlier.iter().any(|(column, ..)| matches!(column, Column::Dense(_))));
    for (column, paths, numbering, expected) in &earlier {
        assert_eq!(&contents(column, paths, numbering), expected);
    }
    drop(tables);
    while store.reclaim(100) {}
    assert_eq!((store.routes, store.prefixes.len()), (0, 0));
}

#[test]
fn churn_through_new_prefixes_and_paths_reuses_their_numbers() {
    let (mut store, mut table) = (PrefixStore::new(usize::MAX), RouteTable::default());
    for number in 100..20_000 {
        let path = Path { med: number, ..Path::default() };
        table.apply(&mut store, [(prefix(number), None)].into_iter(), Some(&path)).unwrap();
        table.apply(&mut store, [(prefix(number - 100), None)].into_iter(), None).unwrap();
    }
    assert_eq!((table.len(), store.prefixes.span(Family::Ipv4), table.paths.span()), (100, 101, 101));
}

#[test]
fn a_dense_column_holds_path_numbers_of_any_size() {
    let mut column = Column::Dense(Default::default());
    for path in [Some(70_000), Some(65_533), Some(65_534), Some(65_535), None, Some(0)] {
        column.set(5000, path);
        let mut visited = None;
        column.for_each(|prefix, path| visited = Some((prefix, path)));
        assert_eq!((column.get(5000), visited), (path, path.map(|path| (5000, path))));
    }
}

#[test]
fn the_route_limit_does_not_count_dropped_tables() {
    let mut store = PrefixStore::new(10);
    let mut fill = |count| {
        RouteTable::default().apply(&mut store, (0..count).map(|number| (prefix(number), None)), Some(&Path::default()))
    };
    assert!(fill(10).is_ok() && fill(10).is_ok());
    assert!(matches!(fill(11), Err(StoreFull::Routes(10))));
}
