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
  atlas: The place's name in the config's `atlas`
  map: The map's name
  stage: The time since onset, at the mean pace [years]
  age_spread: Σ (age − mean age)² of the subject's visits [years^2]
  label_volume: The label's volume, where `volume` is tracked [mm^3]
  measured_from: "`images` or `labels`: what the volume and the mesh come from"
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
        declared_columns: The columns that `cohort.values` names, in which no code is guessed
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
        slices: The picture of the subject's aligned images, if tracking flagged this visit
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
    <structure>/cross_validation/…/errors.tsv, <structure>/validation.tsv:
      is: Each held-out scan's errors, and their summary
      columns:
        comparison: "What the scan is compared with: its `reconstruction`, the `template`, or a `retest` of the same day"
        volume_error: The absolute difference of volumes [mm^3]
        scans, mean, sd, median, percentile_95: The number of scans, and the measure over them
    <structure>/<study>/<fold>/effects_<group>.tsv:
      is: Everyone's parameters under one group's model of a fold
      columns:
        stage: The stage at the subject's mean age [years]
        log_evidence, seen: The log marginal likelihood, and how many first visits were used
        volume_slope: The slope of the subject's volumes [mm^3/year]
    <structure>/simulation/visits.tsv, <structure>/simulation/truth.tsv, <structure>/simulation/volumes.tsv:
      is: A synthetic cohort as a visits table, its true parameters, and its volumes beside the real ones
      columns:
        data: "`raw`, `reconstructed` or `simulated`"
    <structure>/simulation.tsv, <structure>/simulation/comparison.tsv:
      is: Those volumes compared
      columns:
        data, scans: "`raw`, `reconstructed` or `simulated`, and the number of scans"
        mean, sd, median, percentile_#: Of the volumes [mm^3]
        distance_to_raw, distance_to_reconstructed: The Kolmogorov-Smirnov distance
  Mixtures:
    …/mixtures/best/, …/mixtures/fits/: The chosen fit and every fit, as model folders. A score's has `scalar_model.npz`, under `scores/<name>/`
    …/mixtures/bic.tsv:
      is: A row a fit, by rising BIC
      columns:
        mixture, scenario, clusters, pieces, seed: Which fit it is
        bic, bic_above_best, log_likelihood, parameters: Its BIC (lower is better), and what that is made of
        sizes, emptied: The clusters' subjects, and how many have under two
        change_bic_gain: How far the BIC of the slopes alone lies below that of any fewer clusters
        too_few, best: Whether the slopes show more directions than it has clusters, and whether it is chosen
    …/mixtures/agreement.tsv:
      is: Each mixture and baseline against the known groups
      columns:
        agreement, largest_group: The share in the right cluster at the best pairing, and the share that one cluster would score
        adjusted_rand: The adjusted Rand index, which is 0 by chance
    …/mixtures/confounds.tsv:
      is: How far each mixture follows anatomy, change and each scanner column
      columns:
        mixture, follows: The mixture, and what it may follow
        strength, warned: From 0 to 1, and whether the report warns of it
    …/groups.tsv: Each subject's known group
    …/baseline.tsv:
      is: The labels of the paper's baseline
      columns:
        kmeans_#: The cluster by k-means on the subjects' momenta, of so many
  Surfaces and maps:
    <structure>/surface/standard.surf.gii, <structure>/surface/parcels.label.gii, <structure>/surface/means.func.gii: The surface, its parcels, and the mean measures
    <structure>/vertex_measures.npz: "Visits × vertices: `displacement` (outward), `thickness` and `area`"
    …/parcels.tsv, <structure>/maps/change.tsv:
      is: The vertices' names, and the model's change and modes by parcel and by vertex
      columns:
        area: The vertex's share of the surface [mm^2]
        change_per_year, observed_change_per_year: The model's outward movement at the reference age, and the subjects' weighted mean [mm/year]
        source_#: The outward movement for one standard deviation of that source [mm]
        speed: For landmarks, the length of the yearly movement
    <structure>/surface/fits.tsv:
      is: How well the vertices describe each visit
      columns:
        distance: The root mean square distance from its mesh [mm]
        volume_error: The vertices' volume less the mesh's [%]
        folded: The share of the area that faces against its neighbours
        poor: Whether the distance passes 5 % of the radius, the error 10 %, or the folded share 1 %
    <structure>/shape_gains.tsv:
      is: Diagnosis, forecast and trial size on held-out subjects, from volume and with shape
      columns:
        task, score, note: The task, what `volume` and `shape` are, and what was compared
        volume, shape: The score from volume alone, and with shape
        gain, comparison: Shape against volume, and whether that is a difference or a ratio
        shape_helps: Whether the whole interval favours shape
    questions/<question>/<structure>/vertices.tsv:
      is: A row for each term and vertex; `maps.func.gii` has the same
      columns:
        estimate: The effect in `unit`, outward for a displacement
        se, df: Its robust standard error and degrees of freedom; with a second grouping factor, the model's
    …/clusters.tsv:
      is: A row for each connected set of significant vertices of one sign
      columns:
        place, parcels: The parcel of the peak, and how much of each parcel the cluster covers
        area: Of the cluster [mm^2]
        peak: Its vertex of greatest effect
        x, y, z: The peak, in MNI305 on a standard surface [mm]
        estimate, mean_estimate: The effect at the peak, and its mean by area
    <structure>/maps/maps.tsv:
      is: A row for each cofactor's map of `shape` or `change`
      columns:
        peak_effect: The effect at the largest |t|, in mm or mm a year
        inward, outward: The numbers of significant vertices
        p, q: The least corrected p-value, and its false discovery rate over the structure's maps
    <structure>/maps/vertices.tsv:
      is: A row for each such map and vertex; `maps.func.gii`, `template.vtk` and `freeview/` have the same
      columns:
        effect, t: Outward, in mm or mm a year; and over its robust standard error
        q: The false discovery rate within the map
    <pooled>/studies.tsv:
      is: From `longshape meta`, each study's effects. Its `effects.tsv` and `vertices.tsv` are a question's, with these further columns
      columns:
        study, studies: The study's folder, and the number of studies that have this effect
        tau2: The variance between studies
        i2: The share of the variation that lies between studies [%]
        cochran_q, p_heterogeneity: Cochran's test that the studies agree
  Tracking:
    <structure>/tracked/: Each subject's tracked meshes, which share their vertices, and `slices.png` of its aligned images
    <structure>/tracking.tsv:
      is: A row a scan, with its volume from the images and from its label; `longshape track` gives both in scanner space
      columns:
        scan: The scan's name
        flag, reason: Why the visit could not be tracked, and what was done instead
        mismatch: The image's error after the fit, over the standard deviation of the subject's mean image
    <structure>/tracking_bias.tsv:
      is: A row for each test of bias
      columns:
        test: "`reversed order`, `transitivity`, `same-day rescans` or `change at zero time`"
        percent, rms: The mean change that should be 0, and its root mean square over subjects [%]
    <structure>/tracking_precision.tsv:
      is: Mixed models of the tracked visits, by images and by labels
      columns:
        percent_a_year, slope_sd: The mean yearly change, and its standard deviation between subjects [%/year]
        noise_sd: The standard deviation of a visit's noise [%]
        per_arm: The people like these that an arm of the default trial needs
  The timeline:
    timeline/timeline.npz, timeline/summary.json: The timeline, for new people; and its settings and notes
    timeline/individuals.tsv:
      is: A row a subject
      columns:
        onset_age: The age at which its courses start to move [years]
        acceleration: The pace of its disease, over the mean
        subtype: The most probable subtype, from 1
    timeline/visits.tsv:
      is: A row a visit
      columns:
        begun: The probability that the stage is past 0
    timeline/forecasts.tsv, timeline/measurements.tsv:
      is: Forecasts from each subject's last visit, and the fit of each measurement
      columns:
        measure: A structure, a score, `dementia`, or a kind of event (the probability that it comes first, by then)
        value, observed: The median in the measure's unit, and what was measured
        low, high: The ends of the 95 % interval for a new measurement
        weight: About 1, and near 0 for an outlier
    timeline/effects.tsv:
      is: Each cofactor's effect on `onset_age` and `log_pace`, adjusted for the others
      columns:
        se, df: The standard error, with the uncertainty of the courses, and its degrees of freedom
        robust_se, robust_p: Empty here
    timeline/cofactors.tsv:
      is: The effects on pace, as factors
      columns:
        factor: How many times as fast the disease runs
    timeline/courses.tsv:
      is: Each measure's course
      columns:
        value, deviation: In its own unit, and in standard deviations of healthy people
    timeline/order.tsv:
      is: The stage at which each measure turns abnormal
      columns:
        unsettled: The later measures that may well come before this one
    timeline/fit.tsv:
      is: How well each measure follows one course
      columns:
        course_share: The course's share of the mean square change over follow-up, without noise and ageing
        timeline, mixed_model, last_value: Each method's mean absolute error at last visits, which a new fit has seen
        error_ratio: The timeline's error over the last value's
    timeline/residuals.tsv:
      is: Residuals in bins of stage
      columns:
        residual: The mean distance from the course, in the standard deviations that the model expects
    timeline/subtypes.tsv, timeline/subtype_cofactors.tsv:
      is: Each subtype's change by structure, and its cofactors
      others: The subtype's mean of this name
    timeline_validation/forecasts.tsv, timeline_validation/errors.tsv:
      is: Held-out forecasts by each method, and their mean absolute errors
      columns:
        timeline, mixed_model, last_value: By that method, in the measure's unit
        observed, forecasts: What was measured, and the number of forecasts
        mean_horizon: How far ahead they are [years]
        coverage: The share inside the timeline's 95 % interval
    timeline_validation/risks.tsv:
      is: Held-out risks of dementia or an event
      columns:
        risk, cox: By the timeline, and by cause-specific Cox models
        years: The time to the event, or to the end of follow-up [years]
        event, competing: Whether it happened, and whether another event came first
        window: How near to the horizon a diagnosis counts as at it [years]
        last_<score>: The score's last value
    timeline_validation/auc.tsv, timeline_validation/calibration.tsv:
      is: How well those risks discriminate, and their calibration
      columns:
        auc, brier: The time-dependent AUC and the Brier score, weighted for censoring
        diagnosed, free: The subjects with and without the event at the horizon
        risk, cox, observed: A bin's mean risk by the timeline and by Cox models, and the Aalen-Johansen share
  Centiles and trials:
    <structure>/centiles/centiles.npz, <structure>/centiles/deviations.npz: The saved chart, and every vertex's z-score
    <structure>/centiles/<table>.tsv:
      is: "`visits`, `change`, `maps` and flagged `vertices` among controls; the chart's `curves`; and the tails' `shares`, by age in `coverage`"
      columns:
        volume, adjusted_volume, median: The value, the same on the controls' usual scanner, and the controls' median
        centile, z: The share of like controls below it in per cent, and as a z-score
        control, extrapolated, sex: Whether the subject is a control, whether it lies beyond their ages, and its sex
        years: The length of follow-up [years]
        percent_a_year: The change, without changes of scanner [%/year]
        change_a_year: The same in the measure's unit, for one that can be negative
        flagged_vertices, scanner: The number of flagged vertices, and the scanner level
        below_5, above_95, flagged, plain_below_5, plain_above_95: The share in each tail or flagged, and the same by a plain z-score [%]
        from_age, to_age: The band's youngest and oldest visit [years]
    trial/sizes.tsv:
      is: A row for each outcome, what is slowed, and way of enrolling
      columns:
        kind, slowing_of, enrolment: The kind of outcome, `all change` or `beyond ageing`, and `all` or `by forecast`
        subjects_an_arm, screened: The size, `inf` where the change is no worse than the controls'; and those screened for both arms
        reference, over_reference, over_all: The outcome that it is compared with, its ratio to that, and to enrolling all
        pilot_subjects: The subjects that it rests on
        change_a_year, slope_sd, noise_sd: The change that is slowed, its spread between subjects, and a visit's noise
    trial/outcomes.tsv, trial/enrolment.tsv:
      is: Each subject's held-out outcomes and enrolment
      columns:
        slowing_of, value, eligible: What is slowed, the outcome's value, and whether the subject may enter
        forecast, enrolled: Its forecast change over the mean, and whether that passes the cut
  Hierarchical geodesic models:
    hgm/models/: For each group and for all, `model.npz`, `summary.json` and the files below. Meshes and measures are under `hgm/meshes/` and `hgm/volumes/`
    hgm/…/own_log_jacobian.nii.gz, hgm/…/log_jacobian.nii.gz, hgm/…/template.nii.gz: The subjects' own mean change a year (0.02 is 2 % expansion), the geodesic's, and the image; with `_by_age`, at five ages
    hgm/…/momenta.nii.gz, hgm/…/velocity.nii.gz, hgm/…/displacement.nii.gz: NIfTI vectors in RAS (ITK expects LPS). Velocity is in mm a year, and displacement up to the end of `age_range`
    hgm/…/template.vtk, hgm/…/course.tsv: For meshes, the template with its `velocity` and `own_velocity`, and the shapes at five ages
    hgm/…/own_outward.tsv:
      is: For meshes, the subjects' own mean change at each point
      columns:
        outward: The movement along the normal [mm/year]
    hgm/…/comparison.tsv:
      is: Tests between groups
      columns:
        other, statistic: The second group, and the test's statistic
        test: "`permutation_rate` (own change of size), `rate_welch`, `rate_mann_whitney` and `rate_given_follow_up` (norms of momenta; the last with 1 / follow-up as a covariate), or `permutation_intercept`, `_slope` and `_geodesic` (the groups' templates, momenta, and both)"
        effect: The difference or distance between the groups
        q: The false discovery rate over the pairs of groups
    hgm/…/rates.tsv, hgm/…/structures.tsv, hgm/…/subject_structures.tsv:
      is: Each group's own yearly change beside other estimates; and that of structures in the map of images
      columns:
        change: The weighted mean of the subjects' own, in % a year or in a measure's unit
        geodesic, measured, mixed_model, percent: The same by the group's geodesic, by lines through sizes, by a mixed model, and in %
        log_jacobian, volume: A structure's change by the map, and by its segmentations [%/year]
        disagree: Whether they clearly differ
    hgm/…/individuals.tsv, hgm/…/residuals.tsv, hgm/…/groups.tsv, hgm/…/lines.tsv:
      is: Each subject's regression, its residuals about a model, each model's means, and a measure's lines by three methods
      others: A figure of the regression's fit, by this name
      columns:
        change, measured_change: The subject's own yearly change, and that of a line through its sizes [%/year]
        rate, mean_rate, momentum_norm: The norm of momenta a year; for images, as a root mean square over the box
        intercept, slope, intercept_se, slope_se: A line's value and yearly change, with their standard errors
        intercept_residual, slope_residual: The distances from the group's geodesic
        residual, static_residual, smallest_jacobian: The misfit, that of no change, and the least Jacobian
    hgm/…/problems.tsv, hgm/…/validation.tsv, hgm/…/<other>.tsv:
      is: Subjects that folded, the validation curve, and the prepared scans
      others: A figure of that step, by this name
      columns:
        stage, action: Where it went wrong, and what was done
        slope_sd, error: The σ_S that was tried, and the held-out mean squared error
