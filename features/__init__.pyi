from .filters import StreamFilter as StreamFilter
from .groups import group_channels as group_channels
from .paper.first_level import FirstLevel as FirstLevel
from .paper.trends import trend_features as trend_features
