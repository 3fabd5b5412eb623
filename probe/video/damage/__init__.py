"""Coded frames in, the damage of each out. Start reading at `finder`.

Deciding, from headers alone and without PyAV:
    reach, gop, policy, planner, passes, audit_plan, display_queue, field_pairs, frame_damage
Between the two, as plain records:
    jobs, deferral
Decoding:
    worker, method, twins, viewer, marker, difference, blank, audit_decoder, decoder
"""
