//! What version 0.1.0 left behind. It knew neither factors, nor liars, the relay scheme or buckets.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Buckets, Code, Cost, DatabaseSet, FactoredCode, Layout, QueryKind, Scheme, Section};

const FACTORS_SHIFT: usize = 8;
const LIARS_SHIFT: usize = 16;
const RELAY_BIT: usize = 1 << 24;
const BUCKETS_SHIFT: usize = 8;
const SHARING_BIT: usize = 1 << 24;

/// A layout as manifests store it. In the same way as below, its buckets and whether it shares queries
/// go in the higher bytes of D.
#[derive(Serialize, Deserialize)]
struct StoredLayout {
    len: usize,
    padded_len: usize,
    databases: usize,
    dropouts: usize,
    sections: Vec<Section>,
}

impl Serialize for Layout {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { len, padded_len, databases, mut dropouts, sections, buckets, shares_queries } =
            self.clone();
        dropouts |= buckets.map_or(0, Buckets::width) << BUCKETS_SHIFT;
        if shares_queries {
            dropouts |= SHARING_BIT;
        }
        StoredLayout { len, padded_len, databases, dropouts, sections }.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Layout {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let StoredLayout { len, padded_len, databases, dropouts: packed, sections } =
            StoredLayout::deserialize(deserializer)?;
        let buckets = match (packed & !SHARING_BIT) >> BUCKETS_SHIFT {
            0 => None,
            width @ ..=Buckets::MOST_WIDTH => Some(Buckets::of_width(width)),
            _ => return Err(serde::de::Error::custom("the layout is of a later release")),
        };
        let shares_queries = packed & SHARING_BIT != 0;
        let dropouts = packed & 0xff;
        Ok(Self { len, padded_len, databases, dropouts, sections, buckets, shares_queries })
    }
}

/// A section as manifests store it.
///
/// That release's format has no fields for factors, liars and the scheme, so they go in the higher
/// bytes of T. A release without them refuses such a T. All other sections keep their bytes, which
/// matters because a stored model's id is the hash of its manifest.
#[derive(Serialize, Deserialize)]
struct StoredSection {
    code: Code,
    rows: usize,
    databases: DatabaseSet,
}

impl Serialize for Section {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut code = self.code;
        // No factors at all come out as 255.
        code.t |= (self.factors.wrapping_sub(1) & 0xff) << FACTORS_SHIFT;
        code.t |= self.liars << LIARS_SHIFT;
        if self.scheme == Scheme::Relay {
            code.t |= RELAY_BIT;
        }
        StoredSection { code, rows: self.rows, databases: self.databases }.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Section {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let StoredSection { code, rows, databases } = StoredSection::deserialize(deserializer)?;
        let packed = code.t;
        Ok(Self {
            code: Code { t: packed & 0xff, ..code },
            factors: ((packed >> FACTORS_SHIFT) + 1) & 0xff,
            liars: (packed & !RELAY_BIT) >> LIARS_SHIFT,
            scheme: if packed & RELAY_BIT == 0 { Scheme::Direct } else { Scheme::Relay },
            rows,
            databases,
        })
    }
}

impl Code {
    /// This code in the direct scheme without liars, with queries of so many `factors`.
    #[deprecated(note = "it assumes no liars and the direct scheme: use `FactoredCode::new`")]
    pub fn with_factors(self, factors: usize) -> FactoredCode {
        FactoredCode::new(self, factors, 0, Scheme::Direct)
    }

    /// [`FactoredCode::read_group`] under the paper's assumptions.
    #[deprecated(note = "it assumes the paper's scheme: ask `factored()` of the part or section")]
    pub fn read_group(&self) -> usize {
        FactoredCode::as_in_paper(*self).read_group()
    }

    /// [`FactoredCode::write_group`] under the paper's assumptions.
    #[deprecated(note = "it assumes the paper's scheme: ask `factored()` of the part or section")]
    pub fn write_group(&self) -> usize {
        FactoredCode::as_in_paper(*self).write_group()
    }

    /// [`FactoredCode::period`] under the paper's assumptions.
    #[deprecated(note = "it assumes the paper's scheme: ask `factored()` of the part or section")]
    pub fn period(&self) -> usize {
        FactoredCode::as_in_paper(*self).period()
    }

    /// [`FactoredCode::cost`] under the paper's assumptions.
    #[deprecated(note = "it assumes the paper's scheme: ask `factored()` of the part or section")]
    pub fn cost(&self) -> Cost {
        FactoredCode::as_in_paper(*self).cost()
    }
}

fn as_tuple(kind: QueryKind) -> (usize, usize, usize) {
    (kind.k, kind.period, kind.t)
}

impl Section {
    /// [`FactoredCode::query_kind`] as (K, P, T).
    #[deprecated(note = "use `factored().query_kind()`")]
    pub fn query_kind(&self) -> (usize, usize, usize) {
        as_tuple(self.factored().query_kind())
    }
}

impl Layout {
    /// [`Layout::query_kinds_on`] as (K, P, T).
    #[deprecated(note = "use `query_kinds_on`")]
    pub fn queries_for(&self, database: usize) -> Vec<(usize, usize, usize)> {
        self.query_kinds_on(database).into_iter().map(as_tuple).collect()
    }
}
