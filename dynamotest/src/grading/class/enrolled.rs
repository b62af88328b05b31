//! A gradebook's students, and which of them a download means.

use super::handin::{Id, Student, is_same};

#[derive(Default)]
pub struct Enrolled {
    /// The index of their row in the file.
    pub row: usize,
    pub name: String,
    pub id: Option<Id>,
    /// The school's ids for them, their login and their address.
    pub keys: Vec<String>,
    pub group: Group,
    pub is_late: bool,
}

/// What a worksheet says of a student's group.
#[derive(Default, PartialEq)]
pub enum Group {
    #[default]
    None,
    Named(String),
    /// The headings are in a language that we do not know.
    Unknown,
}

/// The indices of those that are meant: the members of a group, or else one student, or nobody. A
/// name alone counts only where no id can be compared.
pub fn find(all: &[Enrolled], student: &Student) -> Vec<usize> {
    let those = |is_meant: &dyn Fn(&Enrolled) -> bool| -> Vec<usize> {
        (0..all.len()).filter(|index| is_meant(&all[*index])).collect()
    };
    let is_its_group = |group: &str| in_a_file_name(group) == in_a_file_name(&student.name);
    let members = those(&|own| matches!(&own.group, Group::Named(group) if is_its_group(group)));
    if !members.is_empty() && matches!(student.id, Some(Id::Moodle(_)) | None) {
        return members;
    }
    let namesakes = those(&|own| is_same(&own.name, &student.name));
    match those(&|own| own.has_address_of(student) || own.has_id_of(student))[..] {
        // A student types their own id into Gradescope, and may hit a classmate's.
        [only] if !namesakes.is_empty() && !namesakes.contains(&only) => Vec::new(),
        [only] => vec![only],
        _ => Vec::new(),
    }
}

impl Enrolled {
    pub fn student(&self) -> Student {
        Student { id: self.id.clone(), ..Student::named(&self.name) }
    }

    fn has_id_of(&self, student: &Student) -> bool {
        match (&student.id, &self.id) {
            (Some(Id::Canvas(_)), _) => student.id == self.id,
            // A group's number may be a participant's too.
            (Some(Id::Moodle(_)), Some(Id::Moodle(_))) => {
                student.id == self.id
                    && (self.group == Group::None || self.is_named_in(&student.name))
            }
            (Some(Id::Moodle(_)), _) => is_same(&self.name, &student.name),
            (Some(Id::Campus(id)), _) => self.has_key(id),
            (None, _) if student.email.is_some() => false,
            (None, _) => self.has_key(&student.name) || is_same(&self.name, &student.name),
        }
    }

    /// Canvas often has only the login, which is the address without its domain.
    fn has_address_of(&self, student: &Student) -> bool {
        let Some(address) = &student.email else { return false };
        let login = address.split('@').next().unwrap_or_default();
        self.has_key(address) || self.has_key(login) && is_same(&self.name, &student.name)
    }

    fn has_key(&self, key: &str) -> bool {
        self.keys.iter().any(|own| is_same(own, key))
    }

    /// Whether the letters of their name are in that of a file.
    pub fn is_named_in(&self, file: &str) -> bool {
        let letters =
            |text: &str| text.to_lowercase().replace(|sign: char| !sign.is_alphabetic(), "");
        letters(file).contains(&letters(&self.name))
    }
}

/// Moodle takes these signs out, and makes a space of `_`.
fn in_a_file_name(name: &str) -> String {
    name.replace(|sign| "&<>\"`|':\\/".contains(sign), "").replace('_', " ").trim().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_is_neither_a_like_named_one_nor_the_participant_with_its_number() {
        let participant = |id: &str, name: &str, group| Enrolled {
            name: name.into(),
            id: Some(Id::Moodle(id.into())),
            group,
            ..Enrolled::default()
        };
        let folder = |name: &str, id: &str| Student {
            id: Some(Id::Moodle(id.into())),
            ..Student::named(name)
        };
        let named = |group: &str| Group::Named(group.into());
        let all = [
            participant("1", "Ann Lee", named("R&D 1.1")),
            participant("2", "Bo Wu", named("R&D 11")),
            participant("3", "Cem Oz", Group::Unknown),
        ];
        assert_eq!(find(&all, &folder("RD 1.1", "2")), [0]);
        assert_eq!(find(&all, &folder("RD 11-Bo Wu", "2")), [1]);
        assert_eq!(find(&all, &folder("Cem Oz", "3")), [2]);
        assert!(
            find(&all, &folder("Other", "2")).is_empty()
                && find(&all, &folder("Other", "3")).is_empty()
        );
    }

    #[test]
    fn an_id_or_a_login_counts_unless_the_name_speaks_against_it() {
        let all = [("Lee, Ann", "11"), ("Wu, Bo", "bo"), ("Wu, Bo", "13")].map(|(name, key)| {
            Enrolled { name: name.into(), keys: vec![key.into()], ..Enrolled::default() }
        });
        let found = |name: &str, id: Option<&str>, email: Option<&str>| {
            let id = id.map(|id| Id::Campus(id.into()));
            find(&all, &Student { name: name.into(), id, email: email.map(Into::into) })
        };
        assert_eq!(found("Annie", Some("11"), None), [0]);
        assert_eq!(found("Bo Wu", None, Some("bo@school.example")), [1]);
        assert_eq!(found("ann_lee", None, None), [0]);
        for nobody in [
            found("Ann Lee", Some("13"), None),
            found("Cem", None, Some("bo@x.example")),
            found("Bo Wu", None, None),
        ] {
            assert!(nobody.is_empty());
        }
    }
}
