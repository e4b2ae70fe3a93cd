//! One exporter's templates, in bounded memory.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::Protocol;
use super::record::DatagramFault;
use super::template::{FlowTemplate, TemplateLayout};

pub(super) const MAX_FIELDS: usize = 512;
const MAX_TEMPLATES: usize = 2048;
const MAX_TOTAL_FIELDS: usize = 65_536;
/// Export processes on one address may use the same id for different templates.
const MAX_PORTS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(super) struct TemplateKey {
    pub protocol: Protocol,
    pub domain: u32,
    pub id: u16,
}

#[derive(Serialize, Deserialize)]
pub(super) struct SavedTemplate {
    #[serde(flatten)]
    key: TemplateKey,
    port: u16,
    #[serde(flatten)]
    layout: TemplateLayout,
}

struct KnownTemplate {
    port: u16,
    template: FlowTemplate,
    /// When it last decoded a set, by [`Templates::clock`]; 0 if never.
    used: u64,
}

#[derive(Default)]
pub(super) struct Templates {
    /// Each list has the latest announced last.
    entries: HashMap<TemplateKey, Vec<KnownTemplate>>,
    count: usize,
    fields: usize,
    clock: u64,
}

impl Templates {
    /// The template from this port, or else the latest: an exporter's port changes when it restarts.
    pub fn get(&mut self, key: TemplateKey, port: u16) -> Option<&FlowTemplate> {
        let entries = self.entries.get_mut(&key)?;
        let position = entries.iter().position(|entry| entry.port == port).or(entries.len().checked_sub(1))?;
        self.clock += 1;
        entries[position].used = self.clock;
        Some(&entries[position].template)
    }

    /// Keeps a template, and says whether it was new.
    pub fn insert(
        &mut self,
        key: TemplateKey,
        port: u16,
        layout: TemplateLayout,
        faults: &mut Vec<DatagramFault>,
    ) -> bool {
        let is_same = |entry: &KnownTemplate| entry.port == port && entry.template.layout == layout;
        if self.entries.get(&key).and_then(|entries| entries.last()).is_some_and(is_same) {
            return false;
        }
        let Some(template) =
            Some(layout).filter(|layout| layout.fields.len() <= MAX_FIELDS).and_then(FlowTemplate::new)
        else {
            faults.push(DatagramFault::BadTemplate);
            return false;
        };
        if self.count >= MAX_TEMPLATES || self.fields >= MAX_TOTAL_FIELDS {
            faults.push(DatagramFault::TemplateLimit);
            self.evict();
        }
        let entries = self.entries.entry(key).or_default();
        let is_new = entries.iter().all(|entry| entry.template.layout != template.layout);
        let replaced = entries.iter().position(|entry| entry.port == port);
        let old = replaced.or((entries.len() >= MAX_PORTS).then_some(0)).map(|position| entries.remove(position));
        self.count += usize::from(old.is_none());
        self.fields += template.layout.fields.len();
        self.fields -= old.as_ref().map_or(0, |old| old.template.layout.fields.len());
        let changed = old.as_ref().is_some_and(|old| old.port == port && old.template.layout != template.layout);
        entries.push(KnownTemplate { port, template, used: old.map_or(0, |old| old.used) });
        is_new || changed
    }

    /// Drops the half that has gone longest without records, so that a flood does not push out those in use.
    fn evict(&mut self) {
        let mut uses: Vec<u64> = self.entries.values().flatten().map(|entry| entry.used).collect();
        uses.sort_unstable();
        let median = uses.get(uses.len() / 2).copied().unwrap_or(0);
        self.entries.retain(|_, entries| {
            entries.retain(|entry| entry.used > median);
            !entries.is_empty()
        });
        self.count = self.entries.values().map(Vec::len).sum();
        self.fields = self.entries.values().flatten().map(|entry| entry.template.layout.fields.len()).sum();
    }

    pub fn saved(&self) -> Vec<SavedTemplate> {
        let mut saved = Vec::with_capacity(self.count);
        for (&key, entries) in &self.entries {
            let save =
                |entry: &KnownTemplate| SavedTemplate { key, port: entry.port, layout: entry.template.layout.clone() };
            saved.extend(entries.iter().map(save));
        }
        saved.sort_by_key(|template| template.key);
        saved
    }

    pub fn restored(saved: Vec<SavedTemplate>) -> Templates {
        let mut templates = Templates::default();
        for SavedTemplate { key, port, layout } in saved {
            templates.insert(key, port, layout, &mut Vec::new());
        }
        templates
    }
}
