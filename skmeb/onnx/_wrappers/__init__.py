"""scikit-learn's meta-estimators around skmeb's models.

skl2onnx's converters for them expect probabilities of their members, drop thresholds and break
ties in their own way. So where one holds a skmeb model, its prediction is written again here.
"""
