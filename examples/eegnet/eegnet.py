"""EEGNet (Lawhern et al. 2018) as a scikit-learn classifier, through skorch."""

import torch
from skorch import NeuralNetClassifier
from torch import nn


class EEGNet(nn.Module):
    """`F1` temporal filters, `D` spatial filters for each, a separable convolution and a read-out.

    It takes (epochs, channels, times) at about 128 Hz, and gives a logit for each class.
    """

    def __init__(self, n_channels=3, n_classes=2, F1=8, D=2, kernel=33, dropout=0.25):
        super().__init__()
        F2 = F1 * D
        self.temporal = nn.Sequential(
            nn.Conv2d(1, F1, (1, kernel), padding="same", bias=False),
            nn.BatchNorm2d(F1),
        )
        self.spatial = nn.Conv2d(F1, F2, (n_channels, 1), groups=F1, bias=False)
        self.separable = nn.Sequential(
            nn.BatchNorm1d(F2),
            nn.ELU(),
            nn.AvgPool1d(4),
            nn.Dropout(dropout),
            nn.Conv1d(F2, F2, 17, padding="same", groups=F2, bias=False),
            nn.Conv1d(F2, F2, 1, bias=False),
            nn.BatchNorm1d(F2),
            nn.ELU(),
            nn.AvgPool1d(8),
            nn.Dropout(dropout),
            nn.Flatten(),
        )
        self.read_out = nn.LazyLinear(n_classes)  # sized by the first epochs that it sees

    def forward(self, X):
        limit_norms(self.spatial, 1.0)
        limit_norms(self.read_out, 0.25)
        bands = self.temporal(X.unsqueeze(1))
        sources = self.spatial(bands).squeeze(2)
        return self.read_out(self.separable(sources))


def limit_norms(layer, largest):
    """EEGNet's regularisation: shrink each of a layer's filters whose norm is above `largest`."""
    if not nn.parameter.is_lazy(layer.weight):
        layer.weight.data = torch.renorm(layer.weight.data, p=2, dim=0, maxnorm=largest)


def make():
    """The unfitted classifier. bcisearch seeds torch for each fit, so nothing is seeded here."""
    return NeuralNetClassifier(
        EEGNet,
        criterion=nn.CrossEntropyLoss,
        optimizer=torch.optim.Adam,
        lr=0.005,
        batch_size=32,
        iterator_train__shuffle=True,
        train_split=None,  # the inner folds do the validating
        verbose=0,
    )
