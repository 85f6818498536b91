from longshape.analysis.prediction.saved_classifier import save_classifier, train_classifier
from longshape.core.errors import reported
from longshape.io.tables import read_result

with reported(snakemake.log[0]):
    files = snakemake.input
    saved = train_classifier(list(map(read_result, files.effects)), read_result(files.folds), **snakemake.params)
    save_classifier(saved, files.models, snakemake.output.classifier, files.preprocessing)
