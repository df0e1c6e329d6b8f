//! All that a reader must know of a model on a cluster. It has no trained weight and no seed.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use pruw_field::FixedPoint;
use pruw_protocol::{Catalog, Id, TableSpec};
use serde::{Deserialize, Serialize};

use crate::storage::view::View;
use crate::tables::{Held, Outline, Rows, Schema, Table};
use crate::{CardError, Error, Learner, SavedForm, Settings, submodel_name};

const FORMAT: u64 = 2;
/// A card stays small enough for a phone.
const MOST_FROZEN_VALUES: usize = 1 << 22;

/// The card as its file has it.
#[derive(Clone, Serialize, Deserialize)]
struct Stored {
    format: u64,
    /// The id that every database must give for its model.
    model: String,
    /// A hash of the shapes, the partition and the frozen weights, by which a task is known to fit.
    shapes_sha256: String,
    /// These two and the field decide the scale of the fixed point.
    bound: f32,
    writers: usize,
    #[serde(flatten)]
    outline: Outline,
    saved: SavedForm,
    /// How each table is coded and placed. It says how many databases may collude.
    layouts: Vec<TableSpec>,
    /// The frozen tensors that were drawn at random, as the hexadecimal bytes of little-endian floats.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    frozen: BTreeMap<String, String>,
    crc32: u32,
}

impl Stored {
    /// Covers what no database can contradict, where damage would go unseen and change the tensors.
    /// It is of the values, so that another spacing or order of the JSON's keys does no harm.
    fn checksum(&self) -> u32 {
        let believed = (self.bound.to_bits(), self.writers, &self.outline, &self.saved);
        crc32fast::hash(&serde_json::to_vec(&believed).expect("a card serialises"))
    }
}

/// What a reader needs to know of a model.
#[derive(Clone)]
pub struct ModelCard {
    stored: Arc<Stored>,
    #[doc(hidden)]
    pub model: Id,
    #[doc(hidden)]
    pub schema: Arc<Schema>,
    #[doc(hidden)]
    pub fixed: FixedPoint,
    #[doc(hidden)]
    pub views: Vec<View>,
}

impl ModelCard {
    /// The card of the `learner`'s model, which the databases hold as `catalog` says.
    pub fn of(
        learner: &dyn Learner,
        settings: &Settings,
        catalog: &Catalog,
    ) -> Result<Self, Error> {
        let schema = learner.schema();
        let names_in = |table: usize| {
            if schema.tables()[table].has_spare_rows() {
                return Some(schema.tables()[table].names().into());
            }
            let submodels = 0..schema.tables()[table].submodels();
            let name = |submodel| submodel_name(learner, table, submodel);
            let has_names = submodels.clone().any(|submodel| name(submodel).is_some());
            has_names.then(|| submodels.map(|m| name(m).unwrap_or(m.to_string())).collect())
        };
        let mut stored = Stored {
            format: FORMAT,
            model: format!("{:?}", catalog.id()),
            shapes_sha256: schema.fingerprint(),
            bound: settings.fixed_point()?.bound(),
            writers: settings.scale_writers(),
            outline: Outline::of(schema, names_in),
            saved: learner.saved_form(),
            layouts: catalog.manifest().tables[..schema.tables().len()].into(),
            frozen: drawn_values(learner, settings)?,
            crc32: 0,
        };
        stored.crc32 = stored.checksum();
        Ok(Self::checked(stored)?)
    }

    /// The same card with these `names` for the rows of some tables, by their numbers.
    #[doc(hidden)]
    pub fn with_names(&self, names: &BTreeMap<usize, Vec<String>>) -> Result<Self, CardError> {
        let mut stored = Stored::clone(&self.stored);
        for (&table, names) in names {
            stored.outline.rename(table, names.clone());
        }
        stored.crc32 = stored.checksum();
        Self::checked(stored)
    }

    /// The names of the rows of a `table`, in their order. Spare rows have none.
    pub fn names_in(&self, table: &str) -> &[String] {
        self.schema.table_number(table).map_or(&[], |index| self.schema.tables()[index].names())
    }

    /// The frozen tensors that were drawn at random. Damage to one shows in [`ModelCard::check_fits`].
    #[doc(hidden)]
    pub fn frozen(&self) -> BTreeMap<String, Vec<f32>> {
        let floats = |text| {
            hex::decode(text)
                .unwrap_or_default()
                .as_chunks()
                .0
                .iter()
                .copied()
                .map(f32::from_le_bytes)
                .collect()
        };
        self.stored.frozen.iter().map(|(path, text)| (path.clone(), floats(text))).collect()
    }

    pub(crate) fn to_compact_json(&self) -> String {
        serde_json::to_string(&*self.stored).expect("a card serialises")
    }

    /// Reads a card from its JSON.
    pub fn from_json(json: serde_json::Value) -> Result<Self, CardError> {
        match json["format"].as_u64() {
            Some(format) if format != FORMAT => Err(CardError::Format(format)),
            _ => Self::checked(serde_json::from_value(json)?),
        }
    }

    /// The `crc32` that the card in this `json` must have.
    #[doc(hidden)]
    pub fn checksum_of(json: &serde_json::Value) -> Result<u32, CardError> {
        Ok(Stored::deserialize(json)?.checksum())
    }

    fn checked(stored: Stored) -> Result<Self, CardError> {
        if stored.crc32 != stored.checksum() {
            return Err(CardError::Damaged(
                "its scale, tables or tensors do not match its `crc32`",
            ));
        }
        Self::assembled(stored)
    }

    /// Reads the card within a signed one, whose signature makes the checksum needless.
    pub(crate) fn from_signed_json(text: &str) -> Result<Self, CardError> {
        let stored: Stored = serde_json::from_str(text)?;
        if stored.format != FORMAT {
            return Err(CardError::Format(stored.format));
        }
        Self::assembled(stored)
    }

    fn assembled(stored: Stored) -> Result<Self, CardError> {
        let model = hex::FromHex::from_hex(&stored.model)
            .map(Id)
            .map_err(|_| CardError::Damaged("`model` is not an id"))?;
        let schema = stored.outline.schema()?;
        let parts = schema.parts();
        let Some(field) = stored.layouts.first().map(|spec| spec.field) else {
            return Err(CardError::Damaged("it has no layouts"));
        };
        let mut views = Vec::new();
        for (&part, spec) in parts.iter().zip(&stored.layouts) {
            views.extend(View::of_parameters(part, spec).filter(|_| spec.field == field));
        }
        if views.len() != parts.len() || views.len() != stored.layouts.len() {
            return Err(CardError::Damaged("its layouts are not those of its tables"));
        }
        let fixed = FixedPoint::new(field, stored.bound, stored.writers)?;

        Ok(Self { stored: stored.into(), model, schema: schema.into(), fixed, views })
    }

    /// The card as its file has it.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(&*self.stored).expect("a card serialises")
    }

    /// The names of the tables in which a reader chooses its submodels.
    pub fn table_names(&self) -> Vec<&str> {
        self.schema.submodel_tables().iter().map(Table::name).collect()
    }

    /// Whether `name` is that of another submodel of `table` than the one with this `number`.
    #[doc(hidden)]
    pub fn calls_another(&self, table: &str, name: &str, number: usize) -> bool {
        let Ok(index) = self.schema.table_number(table) else { return false };
        let table = &self.schema.tables()[index];
        (0..table.submodels()).any(|other| other != number && table.given_name(other) == Some(name))
    }

    /// Fails unless a task's model with this `schema` is the one that was trained.
    #[doc(hidden)]
    pub fn check_fits(&self, schema: &Schema) -> Result<(), Error> {
        // The card's own schema lacks the frozen tensors, and so has another fingerprint.
        if std::ptr::eq(schema, &*self.schema) || schema.fingerprint() == self.stored.shapes_sha256
        {
            return Ok(());
        }
        Err(CardError::OtherShapes.into())
    }

    #[doc(hidden)]
    pub fn layouts(&self) -> &[TableSpec] {
        &self.stored.layouts
    }

    #[doc(hidden)]
    pub fn saved_form(&self) -> &SavedForm {
        &self.stored.saved
    }
}

fn drawn_values(
    learner: &dyn Learner,
    settings: &Settings,
) -> Result<BTreeMap<String, String>, Error> {
    let schema = learner.schema();
    let paths = learner.drawn_tensors()?;
    if let Some(path) = paths.iter().find(|path| settings.devices && schema.slot(path).is_none()) {
        return Err(Error::Weights(format!(
            "`{path}` may follow from the seed, which devices do not get: make it a frozen parameter"
        )));
    }
    let slots = || paths.iter().filter_map(|path| schema.slot(path));
    let count: usize = slots().map(|slot| slot.shape.iter().product::<usize>()).sum();
    if count > MOST_FROZEN_VALUES {
        learner.notices().warn("frozen", || format!("{count} frozen values are too many for the card, so devices need them as a file of weights"));
        return Ok(BTreeMap::new());
    }
    let text = |slot| {
        hex::encode(Vec::from_iter(
            schema
                .gather(slot, &Held::ALL, &Rows::default())
                .into_iter()
                .flat_map(f32::to_le_bytes),
        ))
    };
    Ok(slots().map(|slot| (slot.path.clone(), text(slot))).collect())
}

impl fmt::Debug for ModelCard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Card({:?})", self.model)
    }
}
