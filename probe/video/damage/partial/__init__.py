"""Finds damaged macroblocks with one decoder and its motion vectors (Boujut 2012, section III).

| Module | Job |
| --- | --- |
| `method` | Takes the planner's jobs, and gives each requested frame its finding. |
| `references` | Says which frames a frame is predicted from. |
| `backlog` | Says how much of each frame the decoder needs, and when. |
| `lone_decoder` | Decodes, and leaves what is lost unwritten. |
| `watermark` | Shows what it left unwritten: the *holes*. |
| `error_map` | Starts from the holes, and follows the predictions from frame to frame. |
| `guessed_vectors` | Stands in for the vectors that FFmpeg does not give out. |
| `sampler` | Picks the pictures from which saliency and the gradient are taken. |

An *anchor* is a frame that is shown after all that were sent before it: an I or a P frame, as a
rule. Damage lasts only as long as anchors pass it on, so most of the work is spent on them.
"""

from probe.video.damage.partial.method import Partial

__all__ = ["Partial"]
