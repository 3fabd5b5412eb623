"""From damage and saliency to WMBER, MOS and alarms."""
