"""The papers that the tools' help and the reports cite."""

LIU_TEMPLATES = (
    "Liu, Du, An, Yang, Zhang and Li, Infrared and Laser Engineering, doi:10.3788/IRLA20220308"
)


LIU_2022 = "Liu, Du, Liu and Li (2022), Sensors 22, 7403, doi:10.3390/s22197403"
DEMPSTER = (
    "Dempster, Laird and Rubin (1977), Maximum likelihood from incomplete data via the EM "
    "algorithm, Journal of the Royal Statistical Society B 39, 1-38"
)
HARRIS = (
    "Harris, Llewellyn, Holma, Warren and Clewley, Characterisation of Unstable Blinking Pixels "
    "in the AisaOWL Thermal Hyperspectral Imager"
)
