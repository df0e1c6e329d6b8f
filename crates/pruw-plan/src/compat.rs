//! What version 0.1.0 left behind. It knew neither factors, nor liars, the relay scheme or buckets.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Buckets, Code, DatabaseSet, Layout, Scheme, Section};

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
    code: StoredCode,
    rows: usize,
    databases: DatabaseSet,
}

impl Serialize for Section {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Code { k, r, x, t, skips_one, .. } = self.code;
        let mut code = StoredCode { k, r, x, t, skips_one };
        // No factors at all come out as 255.
        code.t |= (self.code.factors.wrapping_sub(1) & 0xff) << FACTORS_SHIFT;
        code.t |= self.code.liars << LIARS_SHIFT;
        if self.code.scheme == Scheme::Relay {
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
            code: Code {
                skips_one: code.skips_one,
                factors: ((packed >> FACTORS_SHIFT) + 1) & 0xff,
                liars: (packed & !RELAY_BIT) >> LIARS_SHIFT,
                scheme: if packed & RELAY_BIT == 0 { Scheme::Direct } else { Scheme::Relay },
                ..Code::new(code.k, code.r, code.x, packed & 0xff)
            },
            rows,
            databases,
        })
    }
}

#[derive(Serialize, Deserialize)]
struct StoredCode {
    k: usize,
    r: usize,
    x: usize,
    t: usize,
    skips_one: bool,
}
