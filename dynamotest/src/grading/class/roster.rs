//! A row for each student, which joins their hand-in to the gradebook and to their adjustments.

use std::collections::BTreeSet;

use mydynamo::unstable::{nearest, preview, printable};

use super::{
    adjustments::Adjustment,
    gradebook::Gradebook,
    handin::{Handin, Student, is_same},
};

pub struct Roster {
    pub handins: Vec<Handin>,
    /// In the order of their hand-ins.
    pub members: Vec<Member>,
    pub gradebook: Option<Gradebook>,
}

pub struct Member {
    pub student: Student,
    /// The index of their hand-in.
    pub handin: usize,
    /// Their index among the gradebook's students.
    pub enrolled: Option<usize>,
    pub is_late: bool,
    pub adjustments: Vec<Adjustment>,
    /// All that an instructor may call them.
    names: Vec<String>,
}

impl Roster {
    pub fn new(handins: Vec<Handin>, gradebook: Option<Gradebook>) -> Roster {
        let mut members = Vec::new();
        for (index, handin) in handins.iter().enumerate() {
            for student in &handin.students {
                let member = || Member::new(student.clone(), index, handin.is_late);
                let enrolled: Vec<Member> = gradebook
                    .iter()
                    .flat_map(|book| {
                        book.find(student).into_iter().map(|at| member().enrolled_in(book, at))
                    })
                    .collect();
                members.extend(if enrolled.is_empty() { vec![member()] } else { enrolled });
            }
        }
        Roster { handins, members, gradebook }
    }

    /// The indices of the members that a name means: those of a submission, or one student.
    pub fn find(&self, name: &str) -> Result<Vec<usize>, String> {
        let all = |is_meant: &dyn Fn(&Member) -> bool| -> Vec<usize> {
            (0..self.members.len()).filter(|index| is_meant(&self.members[*index])).collect()
        };
        let names_of = |member: &Member| {
            let handin = &self.handins[member.handin];
            [handin.name.to_string_lossy().into_owned(), handin.alias.clone().unwrap_or_default()]
        };
        let exact = all(&|member| names_of(member)[0] == name);
        let of_handins = all(&|member| names_of(member).iter().any(|own| is_same(own, name)));
        let of_students = all(&|member| member.names.iter().any(|own| is_same(own, name)));
        let found = [exact, of_handins, of_students].into_iter().find(|found| !found.is_empty());
        let Some(found) = found else {
            let known = self.members.iter().flat_map(|member| &member.names).map(String::as_str);
            let nearest = printable(nearest(name, known));
            return Err(format!(
                "nobody with a submission is called `{}`; the nearest is `{nearest}`",
                preview(name)
            ));
        };
        let handins: BTreeSet<String> =
            found.iter().map(|index| printable(&names_of(&self.members[*index])[0])).collect();
        match handins.len() {
            1 => Ok(found),
            _ => Err(format!(
                "`{}` could be any of {}",
                preview(name),
                Vec::from_iter(handins).join(", ")
            )),
        }
    }

    pub fn adjust(&mut self, adjustments: Vec<Adjustment>) -> Result<(), String> {
        for adjustment in adjustments {
            let found = self.find(&adjustment.student);
            for index in found.map_err(|cause| format!("line {}: {cause}", adjustment.line))? {
                self.members[index].adjustments.push(adjustment.clone());
            }
        }
        Ok(())
    }

    /// The names of a hand-in's students.
    pub fn names(&self, handin: usize) -> String {
        let own = self.members.iter().filter(|member| member.handin == handin);
        own.map(|member| printable(&member.student.name)).collect::<Vec<_>>().join(" and ")
    }

    /// For each student of the gradebook, the members that are they. With two, neither's score is theirs.
    pub fn members_by_student(&self) -> Vec<Vec<&Member>> {
        let count = self.gradebook.as_ref().map_or(0, |book| book.students.len());
        let mut all = vec![Vec::new(); count];
        for member in &self.members {
            member.enrolled.into_iter().for_each(|student| all[student].push(member));
        }
        all
    }
}

impl Member {
    fn new(student: Student, handin: usize, is_late: bool) -> Member {
        let id = student.id.as_ref().map(|id| id.text().into());
        let names = [student.name.clone(), student.label()]
            .into_iter()
            .chain(id)
            .chain(student.email.clone())
            .collect();
        Member { student, handin, enrolled: None, is_late, adjustments: Vec::new(), names }
    }

    /// The gradebook knows their real name, where a download has only a group's or a file's.
    fn enrolled_in(mut self, gradebook: &Gradebook, index: usize) -> Member {
        let enrolled = &gradebook.students[index];
        self.names.extend([&enrolled.name].into_iter().chain(&enrolled.keys).cloned());
        self.student.name.clone_from(&enrolled.name);
        let address = enrolled.keys.iter().find(|key| key.contains('@')).cloned();
        self.student.email = self.student.email.or(address);
        Member { enrolled: Some(index), is_late: self.is_late || enrolled.is_late, ..self }
    }
}
