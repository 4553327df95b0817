"""The sources that the help of several stripe and test-bench tools cites."""

LIU_TEMPLATES = (
    "Liu, Du, An, Yang, Zhang and Li, Infrared and Laser Engineering, doi:10.3788/IRLA20220308"
)
