# What each result is, and what its columns mean: "meaning [unit]". `dictionary.py` reads this for the tables' sidecars,
# `load_results` and the manual. In a name, # is a number and <…> any text. X_low and X_high follow from X.
columns:
  subject: The subject's ID
  visit: The visit's name
  age: The age at the visit [years]
  baseline_age: The age at the subject's first visit [years]
  years: The time since the subject's first visit [years]
  follow_up: The time from the first visit to the last [years]
  path: The file of the scan or shape
  structure: The structure's name
  group: The group's name
  grouped_by: The column of `cohort/subjects.tsv` that gave the groups
  diagnosis: The diagnosis at the visit
  subjects, n: The number of subjects
  visits: The number of visits
  fold: The fold that holds the subject out, from 1
  volume: The volume in aligned space; of an outline, the area in its own units [mm^3]
  method: What made this estimate
  measure: What was measured
  outcome: The outcome's name
  term: The coefficient's name, such as `years:sex[female]`
  cofactor: The column whose effect this is
  level, reference: The level whose effect this is, and the level that it is compared with; empty for a number
  estimate, effect: The effect, in `unit`
  unit: The unit of the effect
  se: The standard error of the estimate
  low, high: The ends of the 95 % interval
  p: The two-sided p-value
  p_corrected: The p-value, corrected for all the map's vertices
  q: The false discovery rate over the family of tests (Benjamini and Hochberg)
  vertex: The vertex of the surface, from 0
  parcel: The anatomical name of the place
  horizon: How far ahead the forecast is [years]
  reason: Why, in words
  problem: What went wrong, in words
  converged: Whether the fit converged
  percent_per_year: The change of log volume, times 100 [%/year]
  aligned_age: The age on the structure's common course [years]
  onset_age: The age at which the subject reaches the template's stage [years]
  acceleration: The pace, over the cohort's mean
  source_#: A mode of shape at equal stage, in standard deviations
  cluster: The most probable cluster, from 1
  probability_<group>: The probability of belonging to it
  residual: The root mean square misfit, in the model's metric
  mean_distance: The mean distance between the two surfaces, by area and both ways, or between landmarks [mm]
  metric_distance: The distance in the model's metric
  poor_fit: Whether the model describes the subject poorly

files:
  The run:
    report.html, figures/: The report, and each of its figures as PNG and SVG
    provenance.json: The config with its defaults, seeds, versions, and the SHA-256 of every input and final result
    dataset_description.json: The folder as a BIDS derivative
    logs/: A log for each job, and Snakemake's output in `runs/`
    demo/synthetic_truth.tsv:
      is: What was planted in each synthetic subject of the demo
      others: As the demo's generator drew it
  The cohort:
    cohort/visits.tsv:
      is: A row for each usable scan
      columns:
        transform, image: The scan's transform to standard space, and its T1 image
        shared_space: Whether the subject's scans are aligned to each other already
    cohort/subjects.tsv:
      is: A row a subject, with the derived cofactors and the first value of each other column
      others: The subject's first value of this column of the study's tables
      columns:
        sex, apoe4, amyloid, married: As read from the study's tables
        apoe4_dose: The number of ε4 alleles
        education: The time in education [years]
        group: The table's group, or else the course of the diagnoses
        entry_diagnosis: The first diagnosis
        age_at_diagnosis: A converter's age at the first diagnosis of dementia [years]
    cohort/records.tsv:
      is: Every row of the study's tables that has an age, scanned or not
      others: This column of the study's tables
      columns:
        source_table: The number of the row's table, where there are several
    cohort/measures.tsv:
      is: The measures of each folder's `aseg.stats` and `?h.aparc.stats`
      others: FreeSurfer's measure of this name, in its unit
    cohort/problems.tsv:
      is: All that was set aside or is doubtful, the gravest first
      columns:
        severity: "`dropped` (a scan is lost), `warning` (used, but doubtful) or `note`"
        message: The file, the problem and the remedy
  Meshes:
    <structure>/visits.tsv:
      is: The visits in use, as a visits table of aligned meshes
      others: A scanner column of the study's tables
    <structure>/meshes/: A VTK file a visit, and each subject's `measures.json` with the `matrix` from scanner RAS to aligned space
    <structure>/reference.vtk, <structure>/preprocessing.json: The shape that subjects are aligned to, and the keys that prepare another cohort alike
    <structure>/quality.tsv:
      is: Every visit with its flags, worst first; `quality.html` has their pictures
      columns:
        status, flags: Whether the visit is used, and what is suspect in it
        score: Its largest robust z-score
        native_volume: The volume before the affine [mm^3]
        distance, step: The root mean square distance to the reference, and to the previous visit [mm]
        mirror_ratio: The mirror image's distance to the reference, over the shape's
        anchor: The visit that the subject's others are aligned to
        offset: The distance from the anchor's centre [mm]
        affine, scale, stretch: The affine's source, its factor on volumes, and its longest over its shortest axis
        shift: What the rigid fit to the reference had left to move [mm]
        rotation: What it had left to turn [degrees]
        fragments, handles, repairs: The share outside the largest piece, the tunnels, and what was mended
  Questions:
    questions/<question>/effects.tsv:
      is: A row for each outcome and term
      columns:
        se, df, p: The model's standard error, Satterthwaite's degrees of freedom, and p, as in lmerTest
        robust_se, robust_df, robust_p: The same by CR2, clustered by subject; empty with a second grouping factor
        low, high: The ends of the 95 % interval, robust where that holds
        q: The false discovery rate over the term's outcomes, robust where that holds
    questions/<question>/outcomes.tsv:
      is: A row for each outcome, fitted or not
      columns:
        reason: Why it was not fitted
        singular, note: Whether a random effect has no variance of its own, and any remark
    questions/<question>/left_out.tsv: The visits and subjects that were left out
    questions/<question>/fitted.tsv:
      is: The visits of the three clearest outcomes
      columns:
        observed, fitted, residual: The value, its fit with the subject's own effects, and their difference
    questions/<question>/courses.tsv:
      is: Their fitted course in each group
      columns:
        value: The mean of the fixed part over the group's subjects
  A structure's model:
    …/model/model.npz, …/model/template.vtk, …/model/state.npz: The model, its mean shape at the reference age, and the sampler's last state
    …/model/summary.json: "`reference_age`, the standard deviations, `converged`, `warnings`, `seconds` over all resumed runs, the widths, settings, the data's checksum and versions"
    …/individuals.tsv:
      is: A row a subject of a model or mixture, with posterior means and intervals
      columns:
        mean_age: The weighted mean age at its visits [years]
        measured_stage: Its stage there, from its own visits and no prior [years]
        measured_acceleration, acceleration_precision: Its pace from them, and 1 over that pace's sampling variance
        scanner_error_#: What one standard error in the scanners' effects adds to that pace
        first_scanner:<column>, changes_scanner: Its level at entry, and whether any changes
        residual_ratio, residual_z: Under a saved model, the residual over its own cohort's median, and as a robust z-score
        rupture_age, rupture_age_#: The age at which it passes from one piece to the next [years]
        acceleration_#: The pace on that piece
        dilation_#, translation: Of a score, how the piece is scaled, and how the course is shifted
    …/fitted.tsv:
      is: A row a visit of a model or mixture
      columns:
        fitted_volume, corrected_volume: The fitted shape's volume, and the scan's on the average scanner [mm^3]
        weight: 1 for a good scan, and near 0 for an outlier
        value, fitted_value: A score, and its fit
    …/trace.tsv:
      is: A row for each round or iteration
      others: The estimate of this name, at that iteration
      columns:
        phase, log_likelihood: The phase of the fit, and the log-likelihood
        remaining: Falls below 1 at convergence
    <structure>/trajectories/mean.pvd: The mean course for ParaView; beside it, each source at ±2 standard deviations and the subjects of `report.subject_series`
    <structure>/trajectories/volumes.tsv: Each subject's fitted curve of volume
  Cofactors:
    <structure>/cofactors.tsv, <structure>/cofactors_by_group.tsv, findings.tsv:
      is: Tests of the subjects' parameters; the main ones within each group; and those of all structures
      columns:
        parameter: "`acceleration`, `onset_age`, `sources` (all together), a single source, or a map"
        test: "`regression`, `pls` (the effect is a length), `anova` (partial R²), `mann_whitney` (the median difference), `pearson` or `partial_pearson` (onset against age at diagnosis)"
        family: The tests that are corrected together
        adjusted_for: The other columns in this test's model
        q_within_structure: In `findings.tsv`, whose `q` is across structures, that of the structure alone
    <structure>/rates.tsv, <structure>/rate_differences.tsv:
      is: Each group's yearly change, and its difference from the reference group's
      columns:
        method: "`measured` from the subjects' own slopes, `fitted` by the model's shapes, or a `mixed_model`"
        reference: The group that is subtracted
    <structure>/scanner.tsv:
      is: Each scanner level against its column's most frequent one
      columns:
        column: The scanner column
        volume_percent: The level's effect on volume [%]
        changing_subjects: Those who are also seen on another level
  Classification, validation and simulation:
    <structure>/classification.tsv:
      is: Held-out accuracy, for each set of features and number of visits
      columns:
        features, seen, mean_visits: What the classifier was given, of how many first visits, and their mean number
        balanced_accuracy, auc, chance: The mean share of each group that is right, the area under the ROC curve, and the accuracy of guessing
        gain: The balanced accuracy less that of the volume's slope
        classifiers: The one that each fold chose
    <structure>/classification/…/predictions.tsv, <structure>/classification/confusion.tsv, <structure>/classified.tsv:
      is: Held-out subjects' predictions, their confusion matrices, and a saved classifier's predictions
      columns:
        features, seen, classifier, variant: What the classifier was given, of how many first visits, and the one chosen
        group_number, predicted, share: The true group's number, the predicted group, and its share of the true one
    <structure>/<study>/folds.tsv:
      is: Each subject's fold
      columns:
        group_number: The group's number, from 1
    <structure>/forecast.tsv:
      is: Errors of held-out forecasts, for each horizon and method
      columns:
        years_ahead: The mean time since the last scan that was seen [years]
        mean_absolute_error, root_mean_square_error, bias, interval_width: Of the volume [mm^3]
        coverage: The share of volumes inside the 95 % interval
        error_ratio: The shape model's mean absolute error over this method's
    <structure>/cross_validation/…/forecasts.tsv:
      is: Every held-out forecast
      columns:
        years_ahead: The time since the last scan that was seen [years]
        scans_seen: The number of scans that it rests on
        observed: The hidden scan's volume [mm^3]
