//! Manifests and decisions as frames of version 1 hold them. Later fields were packed into earlier ones.

use pruw_field::FieldId;
use pruw_plan::{Buckets, Code, DatabaseSet, Layout, Scheme};
use pruw_protocol::wire::{Decision, hash_of};
use pruw_protocol::{Id, Manifest, Receipt, Refusal, TableSpec};
use serde::{Deserialize, Serialize};

pub(crate) const FRAME_VERSION: u8 = 1;

/// This last receipt says that a decision's later fields are inside its note.
const MARK: Receipt = Receipt { write: Id(*b"pruw decision v2"), holders: DatabaseSet::EMPTY };

#[derive(Serialize, Deserialize)]
pub(crate) struct PackedManifest {
    instance: Id,
    tables: Vec<PackedTable>,
    job: String,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct PackedTable {
    field: FieldId,
    submodels: usize,
    layout: PackedLayout,
    scratch: bool,
}

#[derive(Serialize, Deserialize)]
struct PackedLayout {
    len: usize,
    padded_len: usize,
    databases: usize,
    /// From the lowest byte up: D, two for the buckets' width, and whether it shares queries.
    dropouts: usize,
    sections: Vec<PackedSection>,
}

#[derive(Serialize, Deserialize)]
struct PackedSection {
    code: PackedCode,
    rows: usize,
    databases: DatabaseSet,
}

#[derive(Serialize, Deserialize)]
struct PackedCode {
    k: usize,
    r: usize,
    x: usize,
    /// From the lowest byte up: T, the factors less one, the liars, and whether it relays.
    t: usize,
    skips_one: bool,
}

#[derive(Deserialize)]
pub(crate) struct PackedDecision(Vec<Receipt>, Vec<u8>);

impl PackedManifest {
    pub(crate) fn unpack(self) -> Manifest {
        // Cards and the veil's streams name the model by this hash.
        let id = Id(*hash_of(&self).first_chunk().expect("a hash is longer than an id"));
        let tables = self.tables.into_iter().map(PackedTable::unpack).collect();
        let mut manifest = Manifest::new(self.instance, tables, self.job);
        manifest.id = id;
        manifest
    }
}

impl PackedTable {
    pub(crate) fn unpack(self) -> TableSpec {
        let PackedLayout { len, padded_len, databases, dropouts, sections } = self.layout;
        let [dropouts, low, high, shares_queries] = (dropouts as u32).to_le_bytes();
        let width = u16::from_le_bytes([low, high]);
        let layout = Layout {
            len,
            padded_len,
            databases,
            dropouts: dropouts.into(),
            sections: sections.into_iter().map(PackedSection::unpack).collect(),
            buckets: (width > 0).then(|| Buckets::of_width(width.into())),
            shares_queries: shares_queries != 0,
        };
        TableSpec { field: self.field, submodels: self.submodels, layout, scratch: self.scratch }
    }
}

impl PackedSection {
    fn unpack(self) -> pruw_plan::Section {
        let PackedCode { k, r, x, t, skips_one } = self.code;
        let [t, factors, liars, relays] = (t as u32).to_le_bytes();
        let mut code = Code::new(k, r, x, t.into());
        code.skips_one = skips_one;
        code.factors = factors.wrapping_add(1).into();
        code.liars = liars.into();
        code.scheme = if relays == 0 { Scheme::Direct } else { Scheme::Relay };
        pruw_plan::Section { code, rows: self.rows, databases: self.databases }
    }
}

impl PackedDecision {
    pub(crate) fn unpack(self) -> Result<Decision, Refusal> {
        let Self(mut writes, note) = self;
        if writes.pop_if(|last| *last == MARK).is_none() {
            return Ok(Decision { writes, note, ..Decision::default() });
        }
        let (note, parent, keyring, veil, tag) =
            postcard::from_bytes(&note).map_err(Refusal::malformed)?;
        Ok(Decision {
            writes,
            note,
            parent,
            keyring,
            veil,
            scratch_readers: None,
            dense: None,
            proof: Vec::new(),
            tag,
        })
    }
}
